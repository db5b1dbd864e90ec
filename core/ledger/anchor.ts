import { type Hash, proofInvalid } from "../merkle/bytes.js";
import { Reader, Writer } from "../merkle/encoding.js";
import { verifyInclusion } from "../merkle/log.js";
import { assertFollows, decodeHeader, type Header, hashHeader } from "./block.js";
import type { Checkpoint, ClosedTimestamp, VaultKey } from "./statements.js";

/** The first byte of a proof. */
export const PROOF_FORMAT = 1;
const SIGNATURE_BYTES = 64;

export interface IncludedHeader {
  readonly bytes: Uint8Array;
  readonly inclusion: readonly Hash[];
}

/** Ties a block, and so its state root, to the vault's signature. */
export interface Anchor {
  /** Of the checkpoint. It is always sent, so that a fork shows even when the note is left out. */
  readonly rootHash: Hash;
  /** Empty when it is the client's own. */
  readonly checkpoint: string;
  /** That the checkpoint extends the client's floor, and its unlinked checkpoint. */
  readonly consistency: readonly Hash[];
  readonly link: readonly Hash[];
  /** Left out when the client holds it. */
  readonly header: IncludedHeader | undefined;
  /** For a read at a time, one of these two shows how long the block was the newest. */
  readonly next: IncludedHeader | undefined;
  readonly closed: ClosedTimestamp | undefined;
}

export interface VerifiedHeader extends Header {
  readonly hash: Hash;
}

const output = new Writer(1024);

export function encodeAnchor(anchor: Anchor): Uint8Array {
  output.reset().latin1(anchor.rootHash).text(anchor.checkpoint).hashes(anchor.consistency).hashes(anchor.link);
  for (const header of [anchor.header, anchor.next]) {
    if (header === undefined) output.number(0);
    else output.bytes(header.bytes).hashes(header.inclusion);
  }
  output.number(anchor.closed?.timeMs ?? 0).latin1(anchor.closed?.signature ?? "");
  return output.toBytes();
}

export function decodeAnchor(bytes: Uint8Array): Anchor {
  const input = new Reader(bytes, "proof");
  const anchor = {
    rootHash: input.hash(),
    checkpoint: input.text(),
    consistency: input.hashes(),
    link: input.hashes(),
    header: readIncludedHeader(input),
    next: readIncludedHeader(input),
    closed: readClosedTimestamp(input),
  };
  input.end();
  if (anchor.next !== undefined && anchor.closed !== undefined) throw input.malformed("it ends its block twice");
  return anchor;
}

export function verifyHeader(included: IncludedHeader, checkpoint: Checkpoint, key: VaultKey): VerifiedHeader {
  const header = decodeHeader(included.bytes);
  const hash = hashHeader(included.bytes);
  if (header.vault !== key.vault) throw proofInvalid(`The block is not one of vault ${key.vault}.`);
  if (!verifyInclusion({ index: header.height, hash }, checkpoint, included.inclusion)) {
    throw proofInvalid(`Block ${header.height} is not in the vault's signed history.`);
  }
  return { ...header, hash };
}

/** The block was the newest from its own time until just before the time returned. Without evidence, zero. */
export function currentUntilMs(anchor: Anchor, header: VerifiedHeader, checkpoint: Checkpoint, key: VaultKey): number {
  if (anchor.next !== undefined) {
    const next = verifyHeader(anchor.next, checkpoint, key);
    assertFollows(next, header, header.hash);
    return next.timeMs;
  }
  if (anchor.closed === undefined) return 0;
  if (header.height !== checkpoint.size - 1 || !key.closed(header.hash, anchor.closed)) {
    throw proofInvalid(`The closed timestamp is not signed for block ${header.height} as the newest.`);
  }
  return anchor.closed.timeMs;
}

export function assertCurrentAt(timeMs: number, header: Header, untilMs: number): void {
  if (timeMs < header.timeMs || timeMs >= untilMs) {
    throw proofInvalid(`The proof does not show that block ${header.height} was the newest at the time asked about.`);
  }
}

function readIncludedHeader(input: Reader): IncludedHeader | undefined {
  const bytes = input.bytes();
  return bytes.length === 0 ? undefined : { bytes, inclusion: input.hashes() };
}

function readClosedTimestamp(input: Reader): ClosedTimestamp | undefined {
  const timeMs = input.number();
  return timeMs === 0 ? undefined : { timeMs, signature: input.latin1(SIGNATURE_BYTES) };
}
