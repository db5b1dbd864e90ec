import type { Outcome } from "../../../core/engine/question.js";
import { TallystickError } from "../../../core/errors.js";
import { LIMITS } from "../../../core/limits.js";
import { Decision } from "../../../proto/generated/tallystick/v1/vault.js";

export const NO_BYTES = new Uint8Array();

export const DECISIONS: Readonly<Record<Outcome, Decision>> = {
  allowed: Decision.DECISION_ALLOWED,
  denied: Decision.DECISION_DENIED,
  conditional: Decision.DECISION_CONDITIONAL,
};

export function requireAtMost(count: number, limit: number, what: string): void {
  if (count > limit) throw new TallystickError("LimitExceeded", `At most ${limit} ${what} are allowed, not ${count}.`);
}

export function requireEntityKey(key: string): void {
  if (key === "") throw new TallystickError("InvalidArgument", "An entity's key is empty. Give it one.");
  requireAtMost(Buffer.byteLength(key), LIMITS.entityKeyBytes, "bytes in an entity's key");
}

/** Maps a list from a request. If one of several items is refused, the error says which. */
export function mapItems<Item, Result>(items: readonly Item[], noun: string, map: (item: Item) => Result): Result[] {
  return items.map((item, index) => {
    try {
      return map(item);
    } catch (error) {
      throw atPosition(error, noun, index, items.length);
    }
  });
}

export function atPosition(error: unknown, noun: string, index: number, count: number): unknown {
  if (count === 1 || !(error instanceof TallystickError)) return error;
  return new TallystickError(error.kind, `${noun} ${index + 1} of ${count}: ${error.message}`);
}
