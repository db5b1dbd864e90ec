import { z } from "zod";
import { isRecord } from "../is-record.js";
import type { Context } from "../relationship.js";

// In YAML a key with nothing after it is null, and people leave such keys in.

export function listOf<Item extends z.ZodType>(item: Item) {
  return z
    .array(item)
    .nullish()
    .transform((items) => items ?? []);
}

export function mapOf<Value extends z.ZodType>(value: Value) {
  return z
    .record(z.string(), value)
    .nullish()
    .transform((record) => Object.entries(record ?? {}));
}

export const contextShape = z
  .custom<Context>(isRecord, "expected names with values")
  .nullish()
  .transform((context) => context ?? undefined);

export const labelShape = z
  .union([z.string(), z.number()])
  .nullish()
  .transform((label) => label?.toString());

/** Keys that another reader takes care of. */
export function readElsewhere(...keys: string[]) {
  return Object.fromEntries(keys.map((key) => [key, z.unknown().optional()])) as Record<never, never>;
}
