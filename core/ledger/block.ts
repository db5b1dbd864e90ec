import { DOMAIN, type Hash, proofInvalid } from "../merkle/bytes.js";
import { Reader, Writer } from "../merkle/encoding.js";
import { hashLeaf } from "../merkle/log.js";
import { LATEST_TIME_MS } from "../schema/time.js";
import { decodeTransaction, hashTransaction, type Transaction } from "./transaction.js";

/** It fixes the layout of the block, and the rules by which its transactions change the state. */
const BLOCK_FORMAT = 1;
export const SALT_BYTES = 32;

export interface Header {
  readonly vault: string;
  /** A verifier takes the salt from here: with a false one, any fact could be shown absent. */
  readonly salt: Uint8Array;
  /** From zero. It is also the header's index in the log. */
  readonly height: number;
  readonly timeMs: number;
  /** The hash of the header before, or zeros. */
  readonly previous: Hash;
  readonly transactionsRoot: Hash;
  readonly stateRoot: Hash;
}

export interface Block {
  readonly header: Header;
  readonly headerBytes: Uint8Array;
  readonly transactions: readonly Transaction[];
}

const output = new Writer(1024);

export function encodeHeader(header: Header): Uint8Array {
  output.reset().byte(BLOCK_FORMAT).text(header.vault).raw(header.salt).number(header.height).number(header.timeMs);
  return output.latin1(header.previous).latin1(header.transactionsRoot).latin1(header.stateRoot).toBytes();
}

export function decodeHeader(bytes: Uint8Array): Header {
  const input = new Reader(bytes, "block header");
  input.version(BLOCK_FORMAT);
  const header = {
    vault: input.text(),
    salt: Uint8Array.from(input.raw(SALT_BYTES)),
    height: input.number(),
    timeMs: input.number(),
    previous: input.hash(),
    transactionsRoot: input.hash(),
    stateRoot: input.hash(),
  };
  input.end();
  if (header.timeMs > LATEST_TIME_MS) throw input.malformed("its time is after the year 9999");
  return header;
}

/** Also the header's leaf hash in the log. */
export function hashHeader(bytes: Uint8Array): Hash {
  return hashLeaf(bytes);
}

export function hashTransactions(transactions: readonly Uint8Array[]): Hash {
  const hashes = transactions.map(hashTransaction);
  return output.reset().byte(DOMAIN.transactions).hashes(hashes).digest();
}

export function encodeBlock(headerBytes: Uint8Array, transactions: readonly Uint8Array[]): Uint8Array {
  output.reset().bytes(headerBytes).number(transactions.length);
  for (const transaction of transactions) output.bytes(transaction);
  return output.toBytes();
}

/** Refuses a block whose transactions are not those that its header commits to. */
export function decodeBlock(bytes: Uint8Array): Block {
  const input = new Reader(bytes, "block");
  const headerBytes = input.bytes();
  const header = decodeHeader(headerBytes);
  const encoded: Uint8Array[] = [];
  const transactions = input.list(() => {
    const transaction = input.bytes();
    encoded.push(transaction);
    return decodeTransaction(transaction);
  });
  input.end();
  if (hashTransactions(encoded) !== header.transactionsRoot) {
    throw proofInvalid(`The transactions of block ${header.height} are not those that its header commits to.`);
  }
  return { header, headerBytes, transactions };
}

export function assertFollows(header: Header, before: Header, beforeHash: Hash): void {
  if (header.height !== before.height + 1 || header.previous !== beforeHash || header.vault !== before.vault) {
    throw proofInvalid(`Block ${header.height} does not follow block ${before.height}: the history was altered.`);
  }
  if (header.timeMs < before.timeMs) {
    throw proofInvalid(`Block ${header.height} has an earlier time than the block before it.`);
  }
}
