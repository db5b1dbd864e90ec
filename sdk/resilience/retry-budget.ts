import type { RetryBudgetOptions } from "../options.js";
import { numberOption } from "../validation.js";

const SLICES = 10;

/** Bounds the load that retries add: within a sliding window, a share of the calls made plus a fixed allowance. */
export class RetryBudget {
  readonly #ratio: number;
  readonly #allowance: number;
  readonly #sliceMs: number;
  /** One more than fits the window, so that a retry is remembered for all of it. */
  readonly #slices = Array.from({ length: SLICES + 1 }, () => ({ index: -1, calls: 0, retries: 0 }));

  constructor(options: RetryBudgetOptions = {}) {
    const windowMs = numberOption("retry.budget.windowMs", options.windowMs, 1) ?? 10_000;
    const perSecond = numberOption("retry.budget.minRetriesPerSecond", options.minRetriesPerSecond, 0) ?? 10;
    this.#ratio = numberOption("retry.budget.ratio", options.ratio, 0) ?? 0.1;
    this.#allowance = (perSecond * windowMs) / 1000;
    this.#sliceMs = windowMs / SLICES;
  }

  recordCall(nowMs: number): void {
    this.#sliceAt(nowMs).calls++;
  }

  /** Counts a retry if there is room for it. */
  tryRetry(nowMs: number): boolean {
    const current = this.#sliceAt(nowMs);
    let room = this.#allowance;
    for (const slice of this.#slices) {
      if (current.index - slice.index <= SLICES) room += slice.calls * this.#ratio - slice.retries;
    }
    if (room < 1) return false;
    current.retries++;
    return true;
  }

  #sliceAt(nowMs: number) {
    const index = Math.floor(nowMs / this.#sliceMs);
    const position = index % this.#slices.length;
    let slice = this.#slices[position];
    if (slice?.index !== index) {
      slice = { index, calls: 0, retries: 0 };
      this.#slices[position] = slice;
    }
    return slice;
  }
}
