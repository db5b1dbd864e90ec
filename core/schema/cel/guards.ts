// The library lets some values through that CEL makes errors. Left alone, each could turn a ban's condition false.
import { Duration, UnsignedInt } from "@marcbachmann/cel-js/evaluator";
import { formatTime, isInTimeRange } from "../time.js";
import { durationOf, SECOND_NS } from "./values.js";

const INTEGER = /^[+-]?\d+$/;
const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$|^[+-]?inf(inity)?$|^nan$/i;

/** The library leaves these out of a map that is written in an expression. */
export const DROPPED_KEYS: readonly unknown[] = ["__proto__", "constructor", "prototype"];

/** Each takes the value of an operand or of an operation, and gives the one to go on with. */
export const GUARDS = {
  result(value: unknown): unknown {
    if (typeof value === "bigint" && BigInt.asIntN(64, value) !== value) throw new Error("an integer overflows");
    if (value instanceof Date && !isInTimeRange(value.getTime())) throw new Error("a timestamp is out of range");
    if (!(value instanceof Duration)) return value;
    const duration = durationOf(value.seconds * SECOND_NS + BigInt(value.nanos));
    if (duration === undefined) throw new Error("a duration is out of range");
    return duration;
  },

  /** The library adds and subtracts durations rightly only when their fractions are not negative. */
  addend(value: unknown): unknown {
    const borrows = value instanceof Duration && value.nanos < 0;
    return borrows ? new Duration(value.seconds - 1n, value.nanos + Number(SECOND_NS)) : value;
  },

  integer(value: unknown): unknown {
    if (typeof value === "string" && !INTEGER.test(value)) throw new Error("the text is not a whole number");
    return value;
  },

  decimal(value: unknown): unknown {
    if (typeof value === "string" && !DECIMAL.test(value)) throw new Error("the text is not a number");
    return value;
  },

  key(value: unknown): unknown {
    if (DROPPED_KEYS.includes(value)) throw droppedKey(value);
    return value;
  },
};

export function droppedKey(key: unknown): Error {
  return new Error(`a map written in an expression cannot have the key "${key}"; use a list`);
}

/** CEL's string(), the same on Node and in a browser. */
export function toText(value: unknown): string {
  if (value instanceof Uint8Array) return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(value);
  if (value instanceof Date) return formatTime(value.getTime());
  if (value instanceof Duration) return `${Number(value) / 1000}s`;
  if (typeof value === "number" && Math.abs(value) === Number.POSITIVE_INFINITY) return value > 0 ? "+Inf" : "-Inf";
  if (typeof value === "object" && !(value instanceof UnsignedInt)) throw new Error("string() cannot convert this");
  return String(value);
}
