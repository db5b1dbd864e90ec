import { decodeTransaction, encodeTransaction, type Transaction } from "../../../../core/ledger/transaction.js";
import type { ParsedRelationship } from "../../../../core/schema/reference.js";
import type { Filter } from "../filter.js";
import { requireFormat } from "../stores/tables.js";

const FORMAT = 1;
const HEAD_BYTES = 5;

export interface WriteIntent {
  kind: "write";
  preconditions: { exists: boolean; relationship: ParsedRelationship }[];
  /** The entity versions that operations demand, each with the place of its operation. */
  ifVersions: [operation: number, version: number][];
}

export interface ReplaceIntent {
  kind: "replace";
  /** Zero begins an import. */
  importId: number;
  ending: "commit" | "abort" | "none";
}

/** What only the state at the time of apply can settle. */
export type Intent =
  | WriteIntent
  | ReplaceIntent
  | { kind: "deleteMatching"; filter: Filter }
  | { kind: "deploy"; force: boolean }
  | { kind: "rollback"; version: number; force: boolean };

/** A write as the Raft log holds it. Its syntax has been checked; versions in its operations are still to be set. */
export interface Prepared {
  intent: Intent;
  /** A keyed hash of what was asked, to tell a repeat from another use of the request id. */
  payload: string;
  transaction: Transaction;
}

/** A format (1 byte), the length of some JSON (4), that JSON, and the transaction as a block would hold it. */
export function encodePrepared({ intent, payload, transaction }: Prepared): Uint8Array {
  const json = JSON.stringify([payload, intent]);
  const jsonBytes = Buffer.byteLength(json);
  const transactionBytes = encodeTransaction(transaction);
  const bytes = Buffer.allocUnsafe(HEAD_BYTES + jsonBytes + transactionBytes.length);
  bytes[0] = FORMAT;
  bytes.writeUInt32BE(jsonBytes, 1);
  bytes.write(json, HEAD_BYTES);
  bytes.set(transactionBytes, HEAD_BYTES + jsonBytes);
  return bytes;
}

export function decodePrepared(encoded: Uint8Array): Prepared {
  const bytes = Buffer.from(encoded.buffer, encoded.byteOffset, encoded.length);
  requireFormat("A write in the log has", bytes.readUInt8(0), FORMAT);
  const jsonEnd = HEAD_BYTES + bytes.readUInt32BE(1);
  const [payload, intent]: [string, Intent] = JSON.parse(bytes.toString("utf8", HEAD_BYTES, jsonEnd));
  return { intent, payload, transaction: decodeTransaction(bytes.subarray(jsonEnd)) };
}
