// Signed notes and their keys, as c2sp.org/signed-note defines them, with Ed25519.
import { ed25519Signer, ed25519Verifier, sha256 } from "#crypto";
import { TallystickError } from "../errors.js";
import { fromBase64, proofInvalid, toBytes, toHex, toLatin1 } from "./bytes.js";

const ED25519 = "\x01";
const KEY_ID_BYTES = 4;
const PUBLIC_KEY_BYTES = 32;
const MAX_NOTE_CHARACTERS = 64 * 1024;
const MAX_SIGNATURES = 100;
// The base64 may hold a plus too, so only the first two separate the parts.
const VERIFIER_KEY = /^([^\s+]+)\+([0-9a-f]{8})\+(\S+)$/;
const SIGNATURE_LINE = /^— ([^\s+]+) (\S+)$/;
const FORBIDDEN_IN_NOTE = /[^\n\x20-\u{d7ff}\u{e000}-\u{10ffff}]/u;
const FIELD_PRIME = 2n ** 255n - 19n;
const ORDER_EIGHT_Y = 0x05fc536d880238b13933c6d305acdfd5f098eff289f4c345b027b2c28f95e826n;
/** The y coordinates of the points of small order. */
const WEAK_KEYS = [0n, 1n, FIELD_PRIME - 1n, ORDER_EIGHT_Y, FIELD_PRIME - ORDER_EIGHT_Y];
const encoder = new TextEncoder();

export class NoteSigner {
  readonly verifierKey: string;
  readonly #keyId: string;
  readonly #sign: (message: Uint8Array) => Uint8Array;

  constructor(
    readonly name: string,
    seed: Uint8Array,
  ) {
    const { publicKey, sign } = ed25519Signer(seed);
    const key = ED25519 + toLatin1(publicKey);
    this.#sign = sign;
    this.#keyId = keyIdOf(name, key);
    this.verifierKey = `${name}+${toHex(this.#keyId)}+${btoa(key)}`;
  }

  /** The bare signature of a text, as latin1. */
  sign(text: string): string {
    return toLatin1(this.#sign(encoder.encode(text)));
  }

  /** `text` must end in a newline. */
  note(text: string): string {
    return `${text}\n— ${this.name} ${btoa(this.#keyId + this.sign(text))}\n`;
  }
}

export class NoteVerifier {
  readonly name: string;
  readonly #keyId: string;
  readonly #verify: (message: Uint8Array, signature: Uint8Array) => boolean;

  constructor(verifierKey: string) {
    const [, name = "", keyId, encoded = ""] = VERIFIER_KEY.exec(String(verifierKey).trim()) ?? [];
    const key = fromBase64(encoded) ?? "";
    this.name = name;
    this.#keyId = keyIdOf(name, key);
    if (key.length !== 1 + PUBLIC_KEY_BYTES || !key.startsWith(ED25519) || toHex(this.#keyId) !== keyId) {
      throw new TallystickError(
        "InvalidArgument",
        "That is not a verifier key, or part of it is missing. Pass the whole line that `tallystick vault key` prints.",
      );
    }
    if (isWeak(key.slice(1))) throw proofInvalid("Anyone could sign with that verifier key, so it proves nothing.");
    this.#verify = ed25519Verifier(toBytes(key.slice(1)));
  }

  signed(text: string, signature: string): boolean {
    return this.#verify(encoder.encode(text), toBytes(signature));
  }

  /** The text of a note that this key signed. Signatures by others, such as witnesses, are passed over. */
  open(note: string): string {
    const split = note.lastIndexOf("\n\n");
    if (note.length > MAX_NOTE_CHARACTERS || split < 0 || !note.endsWith("\n") || FORBIDDEN_IN_NOTE.test(note)) {
      throw proofInvalid(
        "The checkpoint is not a signed note: lines of text, an empty line, then lines of signatures.",
      );
    }
    const text = note.slice(0, split + 1);
    const lines = note.slice(split + 2, -1).split("\n");
    if (lines.length > MAX_SIGNATURES) throw proofInvalid("The checkpoint has too many signatures.");
    let verified = false;
    for (const line of lines) {
      const [, name, encoded = ""] = SIGNATURE_LINE.exec(line) ?? [];
      const signature = fromBase64(encoded) ?? "";
      if (signature.length <= KEY_ID_BYTES) throw proofInvalid("The checkpoint has a malformed signature line.");
      if (name !== this.name || !signature.startsWith(this.#keyId)) continue;
      verified = this.signed(text, signature.slice(KEY_ID_BYTES));
      if (!verified) throw proofInvalid("The checkpoint's signature does not match its text.");
    }
    if (!verified) {
      throw proofInvalid(`The checkpoint is not signed by the verifier key of ${this.name}: it has another key.`);
    }
    return text;
  }
}

/** Node accepts these keys, under which one signature fits every message. */
function isWeak(publicKey: string): boolean {
  const y = BigInt(`0x${toHex([...publicKey].reverse().join(""))}`) % 2n ** 255n;
  return y >= FIELD_PRIME || WEAK_KEYS.includes(y);
}

function keyIdOf(name: string, key: string): string {
  return sha256(toBytes(toLatin1(encoder.encode(`${name}\n`)) + key)).slice(0, KEY_ID_BYTES);
}
