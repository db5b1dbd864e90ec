import { createPrivateKey, createPublicKey, hash, sign, verify } from "node:crypto";

const PRIVATE_KEY_DER = Buffer.from("302e020100300506032b657004220420", "hex");
const PUBLIC_KEY_DER = Buffer.from("302a300506032b6570032100", "hex");

// Works on any Uint8Array, which saves making a Buffer for each call.
const { latin1Slice } = Buffer.prototype as { latin1Slice(this: Uint8Array, start: number, end: number): string };

/** One character for each byte. */
export function toLatin1(bytes: Uint8Array, start = 0, end = bytes.length): string {
  return latin1Slice.call(bytes, start, end);
}

/** As latin1, because allocating a Buffer costs several times as much as the hash. */
export function sha256(bytes: Uint8Array): string {
  return hash("sha256", bytes, "binary");
}

export function ed25519Signer(seed: Uint8Array): { publicKey: Uint8Array; sign(message: Uint8Array): Uint8Array } {
  const key = createPrivateKey({ key: Buffer.concat([PRIVATE_KEY_DER, seed]), format: "der", type: "pkcs8" });
  const publicKey = createPublicKey(key).export({ format: "der", type: "spki" }).subarray(PUBLIC_KEY_DER.length);
  return { publicKey, sign: (message) => sign(null, message, key) };
}

export function ed25519Verifier(publicKey: Uint8Array): (message: Uint8Array, signature: Uint8Array) => boolean {
  const key = createPublicKey({ key: Buffer.concat([PUBLIC_KEY_DER, publicKey]), format: "der", type: "spki" });
  return (message, signature) => verify(null, message, key, signature);
}
