// The entry point `tallystick/verify`. It needs no network, and runs in a browser too.
import { type Claim, openReceipt } from "../core/ledger/receipt.js";
import { VaultKey } from "../core/ledger/statements.js";
import { proofInvalid } from "../core/merkle/bytes.js";

export { TallystickError } from "../core/errors.js";
export type { Claim, Receipt } from "../core/ledger/receipt.js";

/**
 * Verifies a receipt, or its JSON text, and returns what it proves. A valid receipt may be of a denial, so read
 * `allowed`, and see that the question is the one you care about. Throws a `TallystickError` of kind `ProofInvalid`.
 *
 * @example
 * const { subject, permission, resource, allowed, time } = verifyReceipt(receipt, verifierKey);
 */
export function verifyReceipt(receipt: unknown, verifierKey: string): Claim {
  return openReceipt(receipt, new VaultKey(verifierKey)).claim;
}

/** Verifies a checkpoint's signature. `size` counts its blocks, and `rootHash` is in base64. */
export function verifyCheckpoint(text: string, verifierKey: string): { vault: string; size: number; rootHash: string } {
  const key = new VaultKey(verifierKey);
  if (typeof text !== "string") throw proofInvalid("A checkpoint is the text that `tallystick checkpoint` prints.");
  const { size, rootHash } = key.openCheckpoint(text);
  return { vault: key.vault, size, rootHash: btoa(rootHash) };
}
