// What crypto-node.ts does, for browsers and other places without node:crypto.
import { ed25519 } from "@noble/curves/ed25519.js";
import { sha256 as digest } from "@noble/hashes/sha2.js";

const ARGUMENTS_PER_CALL = 4096;

export function toLatin1(bytes: Uint8Array, start = 0, end = bytes.length): string {
  let text = "";
  for (let from = start; from < end; from += ARGUMENTS_PER_CALL) {
    text += String.fromCharCode(...bytes.subarray(from, Math.min(end, from + ARGUMENTS_PER_CALL)));
  }
  return text;
}

export function sha256(bytes: Uint8Array): string {
  return toLatin1(digest(bytes));
}

export function ed25519Signer(seed: Uint8Array): { publicKey: Uint8Array; sign(message: Uint8Array): Uint8Array } {
  return { publicKey: ed25519.getPublicKey(seed), sign: (message) => ed25519.sign(message, seed) };
}

export function ed25519Verifier(publicKey: Uint8Array): (message: Uint8Array, signature: Uint8Array) => boolean {
  return (message, signature) =>
    signature.length === 64 && ed25519.verify(signature, message, publicKey, { zip215: false });
}
