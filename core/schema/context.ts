import { invalid, TallystickError } from "../errors.js";
import { isRecord } from "../is-record.js";
import { LIMITS } from "../limits.js";
import type { Context } from "../relationship.js";
import { quote } from "./suggest.js";

const MAX_CONTEXT_DEPTH = 32;

/** Whether text takes more than `limit` bytes as UTF-8. Most text is judged by its length alone. */
export function exceedsBytes(text: string, limit: number): boolean {
  if (text.length * 3 <= limit) return false;
  return text.length > limit || new TextEncoder().encode(text).length > limit;
}

/** One text for each context: RFC 8785 JSON, or "" for an empty one. */
export function canonicalContext(context: Context | undefined): string {
  if (context === undefined) return "";
  if (!isRecord(context)) throw notAnObject();
  const text = write(context, 0, { characters: 0 });
  if (exceedsBytes(text, LIMITS.contextBytes)) throw tooLarge();
  return text === "{}" ? "" : text;
}

export function parseContext(text: string): Context {
  if (text === "") return {};
  if (exceedsBytes(text, LIMITS.contextBytes)) throw tooLarge();
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (cause) {
    const message = `The context ${quote(text)} is not valid JSON. Write it like {"hour": 9}.`;
    throw invalid(message, { cause });
  }
  if (!isRecord(value)) throw notAnObject();
  return value as Context;
}

function write(value: unknown, depth: number, written: { characters: number }): string {
  if (depth > MAX_CONTEXT_DEPTH) {
    throw new TallystickError("LimitExceeded", `A context may nest ${MAX_CONTEXT_DEPTH} levels deep. Flatten it.`);
  }
  written.characters += typeof value === "string" ? value.length + 1 : 1;
  if (written.characters > LIMITS.contextBytes) throw tooLarge();
  if (value === null || typeof value === "string" || typeof value === "boolean" || Number.isFinite(value)) {
    return JSON.stringify(value);
  }
  if (value instanceof Date && !Number.isNaN(value.getTime())) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${Array.from(value, (item) => write(item, depth + 1, written)).join(",")}]`;
  if (!isRecord(value)) {
    const message = "A context holds only JSON: text, finite numbers, booleans, null, arrays and plain objects.";
    throw invalid(message);
  }
  const names = Object.keys(value).filter((name) => value[name] !== undefined);
  const fields = names.sort().map((name) => `${write(name, depth, written)}:${write(value[name], depth + 1, written)}`);
  return `{${fields.join(",")}}`;
}

function notAnObject(): TallystickError {
  return invalid('A context must be a JSON object, like {"hour": 9}.');
}

function tooLarge(): TallystickError {
  const message = `A context may take ${LIMITS.contextBytes} bytes as JSON. Send only what the conditions use.`;
  return new TallystickError("LimitExceeded", message);
}
