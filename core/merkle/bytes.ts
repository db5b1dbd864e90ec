import { TallystickError } from "../errors.js";

export { toLatin1 } from "#crypto";

/** A SHA-256 digest as 32 latin1 characters, which is cheap to make, to compare and to use as a key. */
export type Hash = string;

export const HASH_BYTES = 32;
export const ZERO_HASH: Hash = "\0".repeat(HASH_BYTES);

/** The first byte of everything that is hashed, so that no structure can pass for another. */
export const DOMAIN = {
  logLeaf: 0x00,
  logNode: 0x01,
  trieLeaf: 0x10,
  trieNode: 0x11,
  operationBlinding: 0x20,
  operation: 0x21,
  transaction: 0x22,
  transactions: 0x23,
  object: 0x30,
  entityKey: 0x31,
  entityBlinding: 0x32,
  entityValue: 0x33,
  schema: 0x34,
  claim: 0x40,
} as const;

export function proofInvalid(message: string, cause?: unknown): TallystickError {
  return new TallystickError("ProofInvalid", message, { cause });
}

export function toBytes(latin1: string): Uint8Array {
  const bytes = new Uint8Array(latin1.length);
  for (let index = 0; index < latin1.length; index++) bytes[index] = latin1.charCodeAt(index);
  return bytes;
}

export function toHex(latin1: string): string {
  return Array.from(latin1, (character) => character.charCodeAt(0).toString(16).padStart(2, "0")).join("");
}

/** The bytes as latin1, or undefined unless the text is the one padded base64 spelling of them. */
export function fromBase64(text: string): string | undefined {
  try {
    const latin1 = atob(text);
    return btoa(latin1) === text ? latin1 : undefined;
  } catch {
    return undefined;
  }
}
