import { proofInvalid } from "../merkle/bytes.js";
import type { Header } from "./block.js";

const REMEMBERED_BLOCKS = 64;

/** The latest closed timestamps that a client has relied on. A later block that predates one proves a lie. */
export class Closures {
  readonly #untilMsByHeight = new Map<number, number>();

  /** `untilMs` is when the block stopped being the newest, as far as is proven; or zero. */
  accept(header: Header, untilMs: number): void {
    for (const [height, closedMs] of this.#untilMsByHeight) {
      if (header.height > height && header.timeMs < closedMs) {
        throw proofInvalid(
          `Block ${header.height} has a time that the vault had signed as closed after block ${height}.`,
        );
      }
    }
    if (untilMs <= (this.#untilMsByHeight.get(header.height) ?? 0)) return;
    this.#untilMsByHeight.set(header.height, untilMs);
    if (this.#untilMsByHeight.size > REMEMBERED_BLOCKS) {
      this.#untilMsByHeight.delete(Math.min(...this.#untilMsByHeight.keys()));
    }
  }
}
