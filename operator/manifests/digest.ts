import { createHash } from "node:crypto";

/** A short fingerprint of a JSON value that does not depend on the order of its keys. */
export function digestOf(value: unknown): string {
  const canonical = JSON.stringify(value, (_key, inner: unknown) => {
    if (typeof inner !== "object" || inner === null || Array.isArray(inner)) return inner;
    return Object.fromEntries(Object.entries(inner).sort(([a], [b]) => (a < b ? -1 : 1)));
  });
  return createHash("sha256").update(canonical).digest("hex").slice(0, 16);
}
