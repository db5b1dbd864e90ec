// The values of a vault's state trie. None holds the text of an id, or an entity's bytes.
import type { Edge } from "../engine/facts.js";
import { DOMAIN, type Hash, toBytes } from "../merkle/bytes.js";
import { hashing, Reader, Writer } from "../merkle/encoding.js";

const HAS_CONDITION = 1;
const EXPIRES = 2;
const NO_TERMS: Terms = {};

/** When a relationship holds. */
export type Terms = Pick<Edge, "condition" | "expiresAtMs">;

export interface EntityOpening {
  readonly value: Uint8Array;
  readonly version: number;
  readonly blinding: Uint8Array;
}

/** Empty for a relationship that always holds. */
export function encodeTerms({ condition, expiresAtMs }: Terms): string {
  const flags = (condition === undefined ? 0 : HAS_CONDITION) | (expiresAtMs === undefined ? 0 : EXPIRES);
  if (flags === 0) return "";
  const output = new Writer().byte(flags);
  if (condition !== undefined) output.text(condition.name).text(condition.context);
  if (expiresAtMs !== undefined) output.signed(expiresAtMs);
  return output.toLatin1();
}

export function decodeTerms(value: string): Terms {
  if (value === "") return NO_TERMS;
  const input = new Reader(toBytes(value), "value of a relationship");
  const flags = input.byte();
  if (flags === 0 || flags > (HAS_CONDITION | EXPIRES)) throw input.malformed("it has unknown flags");
  const terms = {
    ...(flags & HAS_CONDITION ? { condition: { name: input.text(), context: input.text() } } : {}),
    ...(flags & EXPIRES ? { expiresAtMs: input.signed() } : {}),
  };
  input.end();
  return terms;
}

/** Without the blinding, this tells nothing of the value, even of one that is easy to guess. */
export function entityCommitment({ value, version, blinding }: EntityOpening): Hash {
  return hashing(DOMAIN.entityValue).bytes(blinding).number(version).bytes(value).digest();
}

export function schemaDigest(compiled: Uint8Array): Hash {
  return hashing(DOMAIN.schema).bytes(compiled).digest();
}
