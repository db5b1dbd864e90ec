import { RE2JS } from "re2js";
import { parseTime } from "../schema/time.js";
import type { Comparison } from "./policy.js";

/** Nothing is coerced: values of different types throw a TypeError, since "unequal" could permit. */
export function compare(operator: Comparison, left: unknown, right: unknown): boolean {
  switch (operator) {
    case "equals":
      return equal(left, right);
    case "notEquals":
      return !equal(left, right);
    case "greaterThan":
      return order(left, right) > 0;
    case "greaterThanOrEqual":
      return order(left, right) >= 0;
    case "lessThan":
      return order(left, right) < 0;
    case "lessThanOrEqual":
      return order(left, right) <= 0;
    case "in":
      return includes(right, left);
    case "notIn":
      return !includes(right, left);
    case "contains":
      return typeof left === "string" ? left.includes(text(right)) : includes(left, right);
    case "startsWith":
      return text(left).startsWith(text(right));
    case "endsWith":
      return text(left).endsWith(text(right));
    case "matches":
      return RE2JS.compile(text(right)).matcher(text(left)).find();
  }
}

function equal(left: unknown, right: unknown): boolean {
  if (Array.isArray(left) && Array.isArray(right)) {
    return left.length === right.length && left.every((item, index) => equal(item, right[index]));
  }
  if (typeof left === "boolean" && typeof right === "boolean") return left === right;
  return order(left, right) === 0;
}

/** Times compare as instants, also when both are RFC 3339 text, as they are after a trip through JSON. */
function order(left: unknown, right: unknown): number {
  if (isNumber(left) && isNumber(right)) return left === right ? 0 : left - right;
  const difference = instantMs(left) - instantMs(right);
  if (!Number.isNaN(difference)) return difference;
  if (typeof left === "string" && typeof right === "string") return Number(left > right) - Number(left < right);
  throw new TypeError(`cannot compare ${typeName(left)} with ${typeName(right)}`);
}

function includes(list: unknown, item: unknown): boolean {
  if (!Array.isArray(list)) throw new TypeError(`expected a list, not ${typeName(list)}`);
  const alike = list.filter((candidate) => typeName(candidate) === typeName(item) || item instanceof Date);
  if (alike.length === 0 && list.length > 0) {
    throw new TypeError(`cannot look for ${typeName(item)} in a list of ${typeName(list[0])}`);
  }
  return alike.some((candidate) => equal(candidate, item));
}

function instantMs(value: unknown): number {
  if (value instanceof Date) return value.getTime();
  return (typeof value === "string" ? parseTime(value) : undefined) ?? Number.NaN;
}

function text(value: unknown): string {
  if (typeof value !== "string") throw new TypeError(`expected text, not ${typeName(value)}`);
  return value;
}

function isNumber(value: unknown): value is number {
  return typeof value === "number" && !Number.isNaN(value);
}

function typeName(value: unknown): string {
  if (Array.isArray(value)) return "list";
  if (value instanceof Date) return "date";
  return Number.isNaN(value) ? "NaN" : typeof value;
}
