// A stored node starts with the bytes that its hash covers, and is read in place:
//   leaf:   0x10, bits (2), key,    value length (2), value
//   branch: 0x11, bits (2), prefix, left hash, right hash; then, outside the hash, left ref (6) and right ref (6)
import { bytesFor, lastByteMask } from "./bits.js";
import { DOMAIN, HASH_BYTES, type Hash, toLatin1 } from "./bytes.js";
import { hashing, type Writer } from "./encoding.js";

export const PREFIX_OFFSET = 3;
export const MAX_VALUE_BYTES = 0xffff;
const REF_BYTES = 6;
const LOW_HALF = 2 ** 24;

/** Holds nodes, which never change. A ref means something only to the store that gave it. */
export interface NodeStore {
  /** Where the node that was last located lies. Any other call on any store may overwrite it. */
  readonly bytes: Uint8Array;
  /** The offset of a node in `bytes`. */
  locate(ref: number): number;
  /** Copies a node in, and gives it a ref above zero. */
  append(node: Uint8Array): number;
}

export function leafPreimage(key: string, value: string): Writer {
  return hashing(DOMAIN.trieLeaf)
    .uint16(key.length * 8)
    .latin1(key)
    .uint16(value.length)
    .latin1(value);
}

/** The branch's prefix is the first `bits` bits of `key`. */
export function branchPreimage(key: string, bits: number, left: Hash, right: Hash): Writer {
  const writer = hashing(DOMAIN.trieNode).uint16(bits);
  if (bits > 0) {
    const last = bytesFor(bits) - 1;
    writer.latin1(key, last).byte(key.charCodeAt(last) & lastByteMask(bits));
  }
  return writer.latin1(left).latin1(right);
}

export function writeRef(writer: Writer, ref: number): void {
  const low = ref & (LOW_HALF - 1);
  const high = (ref - low) / LOW_HALF;
  writer.byte(high >>> 16).uint16(high & 0xffff);
  writer.byte(low >>> 16).uint16(low & 0xffff);
}

export function isLeaf(bytes: Uint8Array, node: number): boolean {
  return bytes[node] === DOMAIN.trieLeaf;
}

/** The length of a leaf's key or a branch's prefix. A branch's children differ in the next bit. */
export function bitsOf(bytes: Uint8Array, node: number): number {
  return uint16At(bytes, node + 1);
}

export function prefixOf(bytes: Uint8Array, node: number): string {
  return toLatin1(bytes, node + PREFIX_OFFSET, bodyOf(bytes, node));
}

/** The first bit before `limit` in which the node's prefix and a key differ, or `limit`. They agree before `from`. */
export function firstMismatch(bytes: Uint8Array, node: number, key: string, from: number, limit: number): number {
  for (let index = from >>> 3; index << 3 < limit; index++) {
    const difference = (bytes[node + PREFIX_OFFSET + index] as number) ^ key.charCodeAt(index);
    if (difference !== 0) return Math.min(limit, (index << 3) + Math.clz32(difference) - 24);
  }
  return limit;
}

export function leafValue(bytes: Uint8Array, leaf: number): string {
  const body = bodyOf(bytes, leaf);
  const length = uint16At(bytes, body);
  return length === 0 ? "" : toLatin1(bytes, body + 2, body + 2 + length);
}

/** `side` is 0 for left and 1 for right. */
export function childHashOffset(bytes: Uint8Array, branch: number, side: number): number {
  return bodyOf(bytes, branch) + side * HASH_BYTES;
}

export function childHash(bytes: Uint8Array, branch: number, side: number): Hash {
  const start = childHashOffset(bytes, branch, side);
  return toLatin1(bytes, start, start + HASH_BYTES);
}

export function childRef(bytes: Uint8Array, branch: number, side: number): number {
  const start = bodyOf(bytes, branch) + 2 * HASH_BYTES + side * REF_BYTES;
  return uint24At(bytes, start) * LOW_HALF + uint24At(bytes, start + 3);
}

export function endOf(bytes: Uint8Array, node: number): number {
  const body = bodyOf(bytes, node);
  return body + (isLeaf(bytes, node) ? 2 + uint16At(bytes, body) : 2 * (HASH_BYTES + REF_BYTES));
}

function bodyOf(bytes: Uint8Array, node: number): number {
  return node + PREFIX_OFFSET + bytesFor(bitsOf(bytes, node));
}

export function uint16At(bytes: Uint8Array, offset: number): number {
  return ((bytes[offset] as number) << 8) | (bytes[offset + 1] as number);
}

function uint24At(bytes: Uint8Array, offset: number): number {
  return (uint16At(bytes, offset) << 8) | (bytes[offset + 2] as number);
}
