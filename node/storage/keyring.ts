import { createHash } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { aeskwp } from "@noble/ciphers/aes.js";
import { invalid, messageOf, TallystickError } from "../../core/errors.js";
import { MASTER_KEY_PREFIX, newMasterKeyFile } from "../../core/master-key.js";
import { writeFileDurably } from "./durable-files.js";
import { DamagedStorageError } from "./sealing.js";

const KEY_FILE_NAME = /^master-(?:(\d{1,9})\b)?[\w.-]*\.key$/i;
const KEY_TEXT = /tallystick-master-key-v(\d+)\s+([0-9a-f]*)/gi;
const MAX_KEY_FILE_BYTES = 4096;

/** Names a master key without revealing it. */
export interface MasterKeyName {
  /** `key_…`: a fingerprint, so it survives the renaming of a file. */
  id: string;
  fileName: string;
}

export interface MasterKey extends MasterKeyName {
  secret: Uint8Array;
}

/** The node lacks a master key that its data needs. The message says which. */
export class MissingKeyError extends TallystickError {
  constructor(message: string) {
    super("Unavailable", message);
  }
}

/** The master keys of a `--keys` directory: every file named `master-*.key`. */
export class Keyring {
  readonly directory: string;
  #keys: MasterKey[] = [];

  /** A directory that is absent or empty gives an empty ring. A key file that cannot be read is an error. */
  constructor(directory: string) {
    this.directory = directory;
    this.reload();
  }

  /** Oldest first. */
  get keys(): readonly MasterKey[] {
    return this.#keys;
  }

  /** The key for a new shard, and the one to which a rotation leads. */
  newest(): MasterKey {
    const key = this.#keys.at(-1);
    if (key !== undefined) return key;
    throw new MissingKeyError(
      `${this.directory} holds no master key (a file named master-*.key). ` +
        `Copy the region's key there, or make the first one with: tallystick keys create ${this.directory}`,
    );
  }

  /** Reads the directory again, and changes nothing if that fails. */
  reload(): void {
    this.#keys = keyFileNames(this.directory)
      .map((fileName) => readKeyFile(this.directory, fileName))
      .sort(byAge);
  }

  /** Finds a key, also one whose file appeared since the last look, or throws `MissingKeyError`. */
  require(wanted: MasterKeyName): MasterKey {
    const find = () => this.#keys.find((key) => key.id === wanted.id);
    if (find() === undefined) this.reload();
    const key = find();
    if (key !== undefined) return key;
    const held = this.#keys.map((other) => `${other.fileName} (${other.id})`).join(", ");
    const name = wanted.fileName === "" ? wanted.id : `${wanted.fileName} (${wanted.id})`;
    const problem = held === "" ? "holds no master key" : `holds the wrong master key: ${held}`;
    throw new MissingKeyError(
      `Master key ${name} is missing: ${this.directory} ${problem}. ` +
        "Copy that file there from another node of the region, or name its directory with --keys.",
    );
  }

  /** Writes a new random key, one generation after the newest. Shards go on using theirs until a rotation. */
  create(): MasterKey {
    this.reload();
    const { fileName, text } = newMasterKeyFile(generationOf(this.#keys.at(-1)?.fileName ?? "") + 1);
    this.#write(fileName, text);
    return readKeyFile(this.directory, fileName);
  }

  /** Every key in the clear, for `add` on another node of the same region. */
  export(): Uint8Array {
    return Buffer.from(
      this.#keys.map((key) => `${key.fileName} ${Buffer.from(key.secret).toString("hex")}`).join("\n"),
    );
  }

  /** Stores those keys of an `export` that are not here yet. */
  add(exported: Uint8Array): void {
    for (const line of Buffer.from(exported).toString().split("\n").filter(Boolean)) {
      const [fileName = "", hex = ""] = line.split(" ");
      if (!KEY_FILE_NAME.test(fileName)) throw invalid("A peer sent a malformed key.");
      const text = `${MASTER_KEY_PREFIX} ${hex}\n`;
      const { id } = parseKey(text, fileName, "The key that a peer sent");
      if (this.#keys.some((key) => key.id === id)) continue;
      if (this.#keys.some((key) => key.fileName === fileName)) {
        throw new TallystickError(
          "Conflict",
          `${join(this.directory, fileName)} is not the region's key of that name.`,
        );
      }
      this.#write(fileName, text);
    }
  }

  #write(fileName: string, text: string): void {
    try {
      mkdirSync(this.directory, { recursive: true, mode: 0o700 });
      writeFileDurably(join(this.directory, fileName), text);
    } catch (cause) {
      const message = `Cannot write a key into ${this.directory} (${messageOf(cause)}). Name a writable directory.`;
      throw invalid(message, { cause });
    }
    this.reload();
  }
}

/** AES-KWP (RFC 5649). It is deterministic, so every replica wraps the same bytes alike. */
export function wrap(key: MasterKey, plaintext: Uint8Array): Uint8Array {
  return aeskwp(key.secret).encrypt(plaintext);
}

export function unwrap(key: MasterKey, wrapped: Uint8Array): Uint8Array {
  try {
    return aeskwp(key.secret).decrypt(wrapped);
  } catch (cause) {
    throw new DamagedStorageError(`A record wrapped with master key ${key.id} is damaged.`, { cause });
  }
}

/** Oldest first, and the same on every node. */
export function byAge(left: MasterKeyName, right: MasterKeyName): number {
  return generationOf(left.fileName) - generationOf(right.fileName) || (left.id < right.id ? -1 : 1);
}

function generationOf(fileName: string): number {
  return Number(KEY_FILE_NAME.exec(fileName)?.[1] ?? 0);
}

function keyFileNames(directory: string): string[] {
  try {
    return readdirSync(directory).filter((name) => KEY_FILE_NAME.test(name));
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code === "ENOENT") return [];
    const message = `Cannot read the key directory ${directory} (${messageOf(cause)}). --keys takes a directory.`;
    throw invalid(message, { cause });
  }
}

function readKeyFile(directory: string, fileName: string): MasterKey {
  const path = join(directory, fileName);
  let bytes: Buffer;
  try {
    bytes = statSync(path).size > MAX_KEY_FILE_BYTES ? Buffer.alloc(0) : readFileSync(path);
  } catch (cause) {
    const message = `Cannot read the master key ${path} (${messageOf(cause)}). Let this user read it.`;
    throw invalid(message, { cause });
  }
  // A key is ASCII, so this undoes UTF-16, byte-order marks, odd spaces and any code page at once.
  const text = bytes
    .toString("latin1")
    .replaceAll("\0", "")
    .replace(/[\x80-\xff]/g, " ");
  return parseKey(text, fileName, path);
}

function parseKey(text: string, fileName: string, source: string): MasterKey {
  const found = [...text.matchAll(KEY_TEXT)];
  const [, version = "1", hex = ""] = found[0] ?? [];
  if (version !== "1") {
    throw invalid(`${source} was made by a newer release. Upgrade Tallystick.`);
  }
  if (hex.length !== 64 || new Set(found.map((match) => match[2])).size > 1) {
    throw invalid(
      `${source} is not a master key: it must hold one line of "${MASTER_KEY_PREFIX}" and 64 hexadecimal digits. ` +
        "Copy the file again from where it was made.",
    );
  }
  const secret = new Uint8Array(Buffer.from(hex, "hex"));
  const fingerprint = createHash("sha256").update("tallystick master key id v1\n").update(secret).digest("hex");
  return { id: `key_${fingerprint.slice(0, 24)}`, fileName, secret };
}
