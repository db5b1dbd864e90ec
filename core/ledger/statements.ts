// Everything that a vault's key signs. The first line of each text says what it is, so none can pass for another.
import { TallystickError } from "../errors.js";
import { fromBase64, HASH_BYTES, type Hash, proofInvalid } from "../merkle/bytes.js";
import type { TreeHead } from "../merkle/log.js";
import { NoteSigner, NoteVerifier } from "../merkle/note.js";

const ORIGIN_PREFIX = "tallystick/";
const DECIMAL = /^(0|[1-9][0-9]{0,15})$/;

/** A tree head, and the signed note that states it. */
export interface Checkpoint extends TreeHead {
  readonly text: string;
}

/** No block after the one with this header has a time before `timeMs`. */
export interface ClosedTimestamp {
  readonly timeMs: number;
  readonly signature: string;
}

export class VaultSigner {
  readonly #signer: NoteSigner;

  constructor(vault: string, signingKey: Uint8Array) {
    this.#signer = new NoteSigner(ORIGIN_PREFIX + vault, signingKey);
  }

  get verifierKey(): string {
    return this.#signer.verifierKey;
  }

  /** As c2sp.org/tlog-checkpoint defines it. */
  checkpoint({ size, rootHash }: TreeHead): string {
    return this.#signer.note(`${this.#signer.name}\n${size}\n${btoa(rootHash)}\n`);
  }

  close(headerHash: Hash, timeMs: number): ClosedTimestamp {
    return { timeMs, signature: this.#signer.sign(closedText(this.#signer.name, headerHash, timeMs)) };
  }

  claim(claimHash: Hash): string {
    return this.#signer.sign(claimText(this.#signer.name, claimHash));
  }
}

export class VaultKey {
  /** The id of the vault that the key belongs to. */
  readonly vault: string;
  readonly #verifier: NoteVerifier;

  constructor(verifierKey: string) {
    this.#verifier = new NoteVerifier(verifierKey);
    if (!this.#verifier.name.startsWith(ORIGIN_PREFIX)) {
      throw new TallystickError("InvalidArgument", "That key is not a vault's. `tallystick vault key` prints one.");
    }
    this.vault = this.#verifier.name.slice(ORIGIN_PREFIX.length);
  }

  openCheckpoint(text: string): Checkpoint {
    const [origin, sizeText = "", rootText = "", ...rest] = this.#verifier.open(text).split("\n");
    const size = Number(sizeText);
    const rootHash = fromBase64(rootText);
    const wellFormed = DECIMAL.test(sizeText) && Number.isSafeInteger(size) && rest.indexOf("") === rest.length - 1;
    if (origin !== this.#verifier.name || !wellFormed || size === 0 || rootHash?.length !== HASH_BYTES) {
      throw proofInvalid("The signed note is not a checkpoint of this vault.");
    }
    return { text, size, rootHash };
  }

  closed(headerHash: Hash, { timeMs, signature }: ClosedTimestamp): boolean {
    return this.#verifier.signed(closedText(this.#verifier.name, headerHash, timeMs), signature);
  }

  claimed(claimHash: Hash, signature: string): boolean {
    return this.#verifier.signed(claimText(this.#verifier.name, claimHash), signature);
  }
}

function closedText(origin: string, headerHash: Hash, timeMs: number): string {
  return `tallystick closed timestamp 1\n${origin}\n${btoa(headerHash)}\n${timeMs}\n`;
}

function claimText(origin: string, claimHash: Hash): string {
  return `tallystick receipt 1\n${origin}\n${btoa(claimHash)}\n`;
}
