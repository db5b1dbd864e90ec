import { createCipheriv, createDecipheriv, createSecretKey, hkdfSync, type KeyObject, randomBytes } from "node:crypto";

const VERSION = 1;
const SALT_BYTES = 16;
const COUNTER_BYTES = 4;
const TAG_BYTES = 16;
const COUNTER_OFFSET = 1 + SALT_BYTES;
const HEAD_BYTES = COUNTER_OFFSET + COUNTER_BYTES;
/** Far below both what the counter can hold and what AES-GCM allows under one key. */
const SEALS_PER_SUBKEY = 2 ** 28;
const REMEMBERED_SUBKEYS = 64;

/** How much longer an envelope is than what it holds. */
export const SEAL_OVERHEAD_BYTES = HEAD_BYTES + TAG_BYTES;

/** Stored bytes are not what was written, or were sealed with another key. Never the fault of a caller. */
export class DamagedStorageError extends Error {
  override readonly name = "DamagedStorageError";
}

/**
 * Seals with AES-256-GCM. An envelope is version (1 byte), salt (16), counter (4), ciphertext and tag (16).
 *
 * Each sealer draws a fresh salt and derives a subkey from it, so no nonce repeats under one key across replicas,
 * restarts or restores, and nothing has to be stored. Any sealer with the same key opens the result.
 */
export class Sealer {
  readonly #key: Uint8Array;
  readonly #subkeys = new Map<string, KeyObject>();
  readonly #nonce = Buffer.alloc(12);
  #current: { head: Buffer; subkey: KeyObject; counter: number } | undefined;

  constructor(key: Uint8Array) {
    if (key.length !== 32) throw new RangeError("A sealing key must have 32 bytes.");
    this.#key = key;
  }

  /** `associatedData` names the place of the bytes (vault, table, position); `open` must be given the same. */
  seal(plaintext: Uint8Array, associatedData: Uint8Array | string): Buffer {
    if (this.#current === undefined || this.#current.counter === SEALS_PER_SUBKEY) {
      const salt = randomBytes(SALT_BYTES);
      const head = Buffer.concat([Buffer.of(VERSION), salt], HEAD_BYTES);
      this.#current = { head, subkey: this.#subkey(salt), counter: 0 };
    }
    const { head, subkey } = this.#current;
    const counter = this.#current.counter++;
    head.writeUInt32BE(counter, COUNTER_OFFSET);
    const cipher = createCipheriv("aes-256-gcm", subkey, this.#nonceOf(counter));
    cipher.setAAD(bytesOf(associatedData));
    return Buffer.concat([head, cipher.update(plaintext), cipher.final(), cipher.getAuthTag()]);
  }

  /** Throws `DamagedStorageError` unless these exact bytes were sealed with this key and associated data. */
  open(envelope: Uint8Array, associatedData: Uint8Array | string): Buffer {
    if (envelope.length < SEAL_OVERHEAD_BYTES) throw new DamagedStorageError("A sealed record is cut short.");
    const bytes = Buffer.from(envelope.buffer, envelope.byteOffset, envelope.length);
    if (bytes[0] !== VERSION) {
      throw new DamagedStorageError(
        `A sealed record has format ${bytes[0]}, and this release reads format ${VERSION}. ` +
          "It is damaged, or a newer release wrote it: upgrade Tallystick, or restore a backup.",
      );
    }
    const subkey = this.#subkey(bytes.subarray(1, COUNTER_OFFSET));
    const nonce = this.#nonceOf(bytes.readUInt32BE(COUNTER_OFFSET));
    const decipher = createDecipheriv("aes-256-gcm", subkey, nonce, { authTagLength: TAG_BYTES });
    decipher.setAAD(bytesOf(associatedData));
    decipher.setAuthTag(bytes.subarray(bytes.length - TAG_BYTES));
    const plaintext = decipher.update(bytes.subarray(HEAD_BYTES, bytes.length - TAG_BYTES));
    try {
      decipher.final();
    } catch (cause) {
      throw new DamagedStorageError("A sealed record is damaged, misplaced or under another key.", { cause });
    }
    return plaintext;
  }

  #nonceOf(counter: number): Buffer {
    this.#nonce.writeUInt32BE(counter, this.#nonce.length - COUNTER_BYTES);
    return this.#nonce;
  }

  #subkey(salt: Buffer): KeyObject {
    const name = salt.toString("latin1");
    let subkey = this.#subkeys.get(name);
    if (subkey === undefined) {
      if (this.#subkeys.size === REMEMBERED_SUBKEYS) this.#subkeys.clear();
      subkey = createSecretKey(Buffer.from(hkdfSync("sha256", this.#key, salt, `tallystick seal ${VERSION}`, 32)));
      this.#subkeys.set(name, subkey);
    }
    return subkey;
  }
}

function bytesOf(data: Uint8Array | string): Uint8Array {
  return typeof data === "string" ? Buffer.from(data) : data;
}
