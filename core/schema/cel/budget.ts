import { TallystickError } from "../../errors.js";

/** What the conditions of one question may cost together. A unit is about one comparison. */
const CONDITION_UNITS = 1_000_000;

const CHARACTERS_PER_UNIT = 8;

/** Counts work, never time, so that a server and a verifier give up at the same point. */
export class Budget {
  #left = CONDITION_UNITS;
  #refusal: TallystickError | undefined;

  spend(units: number): void {
    this.#left -= units;
    this.throwIfSpent();
  }

  /** Spends for reading all of a value, and returns how many items and characters it has. */
  spendOn(value: unknown): number {
    if (typeof value === "string" || value instanceof Uint8Array) {
      this.spend(1 + Math.floor(value.length / CHARACTERS_PER_UNIT));
      return 1 + value.length;
    }
    this.spend(1);
    let size = 1;
    for (const part of partsOf(value)) size += this.spendOn(part);
    return size;
  }

  /** CEL's `||`, `&&`, `all` and `exists` swallow errors, so this is asked again after an evaluation. */
  throwIfSpent(): void {
    if (this.#left >= 0) return;
    this.#refusal ??= new TallystickError(
      "LimitExceeded",
      `The conditions of one question may cost ${CONDITION_UNITS} units. Use shorter lists or fewer nested loops.`,
    );
    throw this.#refusal;
  }
}

const NO_PARTS: readonly unknown[] = [];

function partsOf(value: unknown): Iterable<unknown> {
  if (typeof value !== "object" || value === null) return NO_PARTS;
  if (Array.isArray(value) || value instanceof Map || value instanceof Set) return value;
  return Object.getPrototypeOf(value) === Object.prototype ? Object.entries(value) : NO_PARTS;
}
