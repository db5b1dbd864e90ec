import { randomBytes } from "node:crypto";
import { SEED_BYTES } from "../../../../core/ledger/transaction.js";

const SEEDS_PER_DRAW = 128;

/** For an event, which every replica records by itself, and which hides nothing. */
export const NO_SEED = new Uint8Array(SEED_BYTES);

/** The randomness that blinds each transaction. Drawing many seeds takes about as long as drawing one. */
export class Seeds {
  #drawn: Uint8Array = new Uint8Array();
  #used = 0;

  next(): Uint8Array {
    if (this.#used === this.#drawn.length) {
      this.#drawn = randomBytes(SEED_BYTES * SEEDS_PER_DRAW);
      this.#used = 0;
    }
    this.#used += SEED_BYTES;
    return this.#drawn.subarray(this.#used - SEED_BYTES, this.#used);
  }
}
