import { type ErrorKind, TallystickError } from "../../../core/errors.js";
import type { MasterKeyName } from "../../storage/keyring.js";
import type { CatalogChange, CatalogRecord } from "../catalog/records.js";
import type { Outcome, VaultCall } from "../ledger-contract.js";

/** An error as it crosses threads. */
export interface Failure {
  kind: ErrorKind;
  message: string;
  retryAfterMs?: number | undefined;
}

export function toFailure({ kind, message, retryAfterMs }: TallystickError): Failure {
  return { kind, message, retryAfterMs };
}

export function toError({ kind, message, retryAfterMs }: Failure): TallystickError {
  return new TallystickError(kind, message, { retryAfterMs });
}

export interface PendingWrite extends VaultCall {
  vaultId: string;
  /** The id of the caller's tenant token, or empty. */
  token: string;
}

export interface PreparedWrites {
  /** Undefined when no write was accepted. */
  entry: Uint8Array | undefined;
  /** For each write: its place among the entry's outcomes, or why it was refused. */
  places: (number | Failure)[];
}

/** Each outcome is a failure, or the length of the next response. One buffer crosses threads much faster than many. */
export interface PackedOutcomes {
  outcomes: (number | Failure)[];
  responses: Uint8Array;
}

export function packOutcomes(outcomes: readonly Outcome[]): PackedOutcomes {
  const responses: Uint8Array[] = [];
  const packed = outcomes.map((outcome) => {
    if ("failure" in outcome) return outcome.failure;
    responses.push(outcome.response);
    return outcome.response.length;
  });
  return { outcomes: packed, responses: packBytes(responses) };
}

export function unpackOutcomes({ outcomes, responses }: PackedOutcomes): Outcome[] {
  let offset = 0;
  return outcomes.map((outcome) => {
    if (typeof outcome !== "number") return { failure: outcome };
    offset += outcome;
    return { response: responses.subarray(offset - outcome, offset) };
  });
}

/** What applying one entry gave. Raft's own entries give nothing. */
export type EntryResult = PackedOutcomes | { record?: CatalogRecord } | { failure: Failure } | undefined;

/** The header hashes of some vaults, at one index of the log. */
export interface Comparison {
  index: number;
  heads: [vaultId: string, headerHash: string][];
}

/** What the main thread must know after the worker has opened, applied or installed something. */
export interface StateReport {
  appliedIndex: number;
  clockMs: number;
  key: MasterKeyName | undefined;
  /** The last entry that destroyed a key, if the files may still hold traces of it. */
  scrubIndex: number | undefined;
  changes: CatalogChange[];
  /** Of the vaults that were written to. */
  heights: Map<string, number>;
  blocks: number;
  comparisons: Comparison[];
}

export type Notice =
  | { kind: "quarantined"; vaultId: string; cause: string }
  /** The file as a whole cannot be used. */
  | { kind: "damaged"; cause: string }
  /** The node must stop. */
  | { kind: "fatal"; message: string }
  /** A fault in the code. Only its class and stack frames are told, since its message may quote a tenant. */
  | { kind: "fault"; trace: string }
  | { kind: "committed"; databaseBytes: number };

/** Reads in a row that differ only in their requests. Objects and strings are slow to clone, so they share them. */
export interface ReadRun {
  shard: string;
  vaultId: string;
  method: string;
  actor: string;
  session: number;
  requestId: string;
  atLeastHeight: number | undefined;
  maxStalenessMs: number | undefined;
  /** `READ_FIELD_COUNT` numbers for each read: its id, its deadline, a `resumeId` or zero, and its request's length. */
  fields: number[];
}
export const READ_FIELD_COUNT = 4;

/** A read that has no answer yet. */
export type ReadDelay =
  { awaitHeight: number; waitMs: number; otherwise?: Uint8Array } | { awaitClockMs: number; resumeId: number };

export type ToWorker =
  | { kind: "reads"; runs: ReadRun[]; bytes: Uint8Array }
  | { kind: "operation"; id: number; shard: string; name: string; parameters: unknown[] };

export type FromWorker =
  | {
      kind: "answers";
      /** An id and a length for each response in `bytes`. */
      fields: number[];
      bytes: Uint8Array;
      others: [id: number, ReadDelay | { failure: Failure }][];
    }
  | { kind: "done"; id: number; value: unknown }
  | { kind: "failed"; id: number; failure: Failure }
  | { kind: "notice"; shard: string; notice: Notice };

/** One buffer of their own, which can be handed to another thread without a copy. */
export function packBytes(pieces: readonly Uint8Array[]): Uint8Array<ArrayBuffer> {
  let size = 0;
  for (const piece of pieces) size += piece.length;
  const packed = Buffer.allocUnsafeSlow(size);
  let offset = 0;
  for (const piece of pieces) {
    packed.set(piece, offset);
    offset += piece.length;
  }
  return packed;
}
