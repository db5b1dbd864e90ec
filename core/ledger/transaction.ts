import { DOMAIN, type Hash, toBytes } from "../merkle/bytes.js";
import { hashing, Reader, Writer } from "../merkle/encoding.js";
import type { ParsedRelationship } from "../schema/reference.js";
import { decodeTerms, encodeTerms } from "./state-values.js";

export const SEED_BYTES = 32;

export type Operation =
  /** `stage` adds to the set that `commitReplace` will put in place of every relationship. */
  | { readonly kind: "write" | "delete" | "stage"; readonly relationship: ParsedRelationship }
  | { readonly kind: "setEntity"; readonly key: string; readonly value: Uint8Array; readonly version: number }
  | { readonly kind: "deleteEntity"; readonly key: string }
  | { readonly kind: "deploySchema"; readonly version: number; readonly source: string; readonly compiled: Uint8Array }
  /** Something that happened to the vault, such as "restored". It changes no state. */
  | { readonly kind: "event"; readonly event: string }
  | { readonly kind: "beginReplace" | "commitReplace" | "abortReplace" };

export interface Transaction {
  readonly actor: string;
  readonly requestId: string;
  /** Random, from the leader. Each blinding derives from it, and no hash covers it, so it can be forgotten. */
  readonly seed: Uint8Array;
  readonly operations: readonly Operation[];
}

/** An operation's first byte is its place here, from one. */
const KINDS = [
  "write",
  "delete",
  "setEntity",
  "deleteEntity",
  "deploySchema",
  "event",
  "beginReplace",
  "stage",
  "commitReplace",
  "abortReplace",
] as const;

const operationBytes = new Writer(256);
const transactionBytes = new Writer(256);
const commitments = new Writer(256);

export function encodeTransaction(transaction: Transaction): Uint8Array {
  const { actor, requestId, seed, operations } = transaction;
  if (seed.length !== SEED_BYTES) throw new RangeError(`A transaction's seed must have ${SEED_BYTES} bytes.`);
  transactionBytes.reset().text(actor).text(requestId).raw(seed).number(operations.length);
  for (const operation of operations) transactionBytes.bytes(writeOperation(operationBytes.reset(), operation).view());
  return transactionBytes.toBytes();
}

export function decodeTransaction(bytes: Uint8Array): Transaction {
  const input = new Reader(bytes, "transaction");
  const head = { actor: input.text(), requestId: input.text(), seed: input.raw(SEED_BYTES) };
  const operations = input.list(() => {
    const end = input.number() + input.offset;
    const operation = readOperation(input);
    if (input.offset !== end) throw input.malformed("an operation has the wrong length");
    return operation;
  });
  input.end();
  return { ...head, operations };
}

/** Commits to each operation on its own, so that one can be erased later and the hash still be checked. */
export function hashTransaction(bytes: Uint8Array): Hash {
  const input = new Reader(bytes, "transaction");
  input.skip(input.number());
  input.skip(input.number());
  const seed = input.skip(SEED_BYTES);
  const count = input.number();
  commitments.reset().byte(DOMAIN.transaction).raw(bytes, 0, seed).number(count);
  for (let index = 0; index < count; index++) {
    const start = input.offset;
    input.skip(input.number());
    const blinding = hashing(DOMAIN.operationBlinding)
      .raw(bytes, seed, seed + SEED_BYTES)
      .number(index)
      .digest();
    commitments.latin1(hashing(DOMAIN.operation).latin1(blinding).raw(bytes, start, input.offset).digest());
  }
  return commitments.digest();
}

/** Readers of an entity learn this, so it is not the blinding of the operation that set it. */
export function entityBlinding(seed: Uint8Array, operationIndex: number): Uint8Array {
  return toBytes(hashing(DOMAIN.entityBlinding).raw(seed).number(operationIndex).digest());
}

export function writeRelationship(output: Writer, relationship: ParsedRelationship): Writer {
  const { resource, relation, subject } = relationship;
  const terms = encodeTerms(relationship);
  output.text(resource.type).text(resource.id).text(relation);
  output.text(subject.type).text(subject.id);
  output.text(subject.relation ?? "");
  return output.number(terms.length).latin1(terms);
}

function readRelationship(input: Reader): ParsedRelationship {
  const resource = { type: input.text(), id: input.text() };
  const relation = input.text();
  const object = { type: input.text(), id: input.text() };
  const subjectRelation = input.text();
  const subject = subjectRelation === "" ? object : { ...object, relation: subjectRelation };
  return { resource, relation, subject, ...decodeTerms(input.latin1(input.number())) };
}

function writeOperation(output: Writer, operation: Operation): Writer {
  output.byte(KINDS.indexOf(operation.kind) + 1);
  switch (operation.kind) {
    case "write":
    case "delete":
    case "stage":
      return writeRelationship(output, operation.relationship);
    case "setEntity":
      return output.text(operation.key).number(operation.version).bytes(operation.value);
    case "deleteEntity":
      return output.text(operation.key);
    case "deploySchema":
      return output.number(operation.version).text(operation.source).bytes(operation.compiled);
    case "event":
      return output.text(operation.event);
    case "beginReplace":
    case "commitReplace":
    case "abortReplace":
      return output;
  }
}

function readOperation(input: Reader): Operation {
  const kind = KINDS[input.byte() - 1];
  switch (kind) {
    case "write":
    case "delete":
    case "stage":
      return { kind, relationship: readRelationship(input) };
    case "setEntity":
      return { kind, key: input.text(), version: input.number(), value: input.bytes() };
    case "deleteEntity":
      return { kind, key: input.text() };
    case "deploySchema":
      return { kind, version: input.number(), source: input.text(), compiled: input.bytes() };
    case "event":
      return { kind, event: input.text() };
    case "beginReplace":
    case "commitReplace":
    case "abortReplace":
      return { kind };
    default:
      throw input.malformed("an operation is of an unknown kind");
  }
}
