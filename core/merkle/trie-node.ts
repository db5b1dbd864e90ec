// How a trie node is stored. It is read in place, and kept small, so that more of a trie fits in a cache:
//   leaf:   flags, bits (2), skipped bytes (1), the rest of the key,    value length (2), value
//   branch: flags, bits (2), skipped bytes (1), the rest of the prefix, left child, right child
// A node skips leading bytes of its prefix that lie wholly within its parent's, since a reader has passed them on the
// way down. A child is a hash and a ref (6), or else a small leaf, held whole inside its parent and without its hash.
import { bytesFor, lastByteMask } from "./bits.js";
import { DOMAIN, HASH_BYTES, type Hash, toLatin1 } from "./bytes.js";
import { hashing, Writer } from "./encoding.js";

const HEAD_BYTES = 4;
const LINK_BYTES = HASH_BYTES + 6;
const LOW_HALF = 2 ** 24;
const MOST_SKIPPED_BYTES = 0xff;
/** Shifted by the side. */
const HOLDS_LEAF = 1;
const IS_LEAF = 4;
const text = new Writer();

/** Holds nodes, which never change. A ref means something only to the store that gave it. */
export interface NodeStore {
  /** Where the node that was last located lies. Any other call on any store may overwrite it. */
  readonly bytes: Uint8Array;
  /** The offset of a node in `bytes`. */
  locate(ref: number): number;
  /** Copies a node in, and gives it a ref above zero. */
  append(node: Uint8Array): number;
  /** What `walkStride` gives, perhaps from memory. */
  stride(ref: number, key: string, from: number): number;
}

/** As `store.locate`, but also for the refs below zero, by which `childRef` names a leaf inside a branch. */
export function locateNode(store: NodeStore, ref: number): number {
  if (ref > 0) return store.locate(ref);
  const side = ref & 1;
  const branch = store.locate((-ref - side) / 2);
  return childOffset(store.bytes, branch, side);
}

export function isLeaf(bytes: Uint8Array, node: number): boolean {
  return bytes[node] === IS_LEAF;
}

/** The length of a leaf's key or a branch's prefix. A branch's children differ in the next bit. */
export function bitsOf(bytes: Uint8Array, node: number): number {
  return uint16At(bytes, node + 1);
}

export function skippedBytes(bytes: Uint8Array, node: number): number {
  return bytes[node + 3] as number;
}

/** Where the node's prefix would start, were none of it skipped. */
export function prefixOrigin(bytes: Uint8Array, node: number): number {
  return node + HEAD_BYTES - skippedBytes(bytes, node);
}

/** `above`, here and below, is any key that leads to the node. It supplies the skipped bytes. */
export function prefixOf(bytes: Uint8Array, node: number, above: string): string {
  text.reset().latin1(above, 0, skippedBytes(bytes, node));
  return text.raw(bytes, node + HEAD_BYTES, bodyOf(bytes, node)).toLatin1();
}

/** The first bit before `limit` in which the node's prefix and a key differ, or `limit`. The key leads to `from`. */
export function firstMismatch(bytes: Uint8Array, node: number, key: string, from: number, limit: number): number {
  const origin = prefixOrigin(bytes, node);
  for (let index = from >>> 3; index << 3 < limit; index++) {
    const difference = (bytes[origin + index] as number) ^ key.charCodeAt(index);
    if (difference !== 0) return Math.min(limit, (index << 3) + Math.clz32(difference) - 24);
  }
  return limit;
}

export function leafValue(bytes: Uint8Array, leaf: number): string {
  const body = bodyOf(bytes, leaf);
  const length = uint16At(bytes, body);
  return length === 0 ? "" : toLatin1(bytes, body + 2, body + 2 + length);
}

/** The same as `leafHash`, without making strings of the key and value. */
export function storedLeafHash(bytes: Uint8Array, leaf: number, above: string): Hash {
  return hashing(DOMAIN.trieLeaf)
    .uint16(bitsOf(bytes, leaf))
    .latin1(above, 0, skippedBytes(bytes, leaf))
    .raw(bytes, leaf + HEAD_BYTES, endOf(bytes, leaf))
    .digest();
}

/** `side` is 0 for left and 1 for right. */
export function holdsLeaf(bytes: Uint8Array, branch: number, side: number): boolean {
  return ((bytes[branch] as number) & (HOLDS_LEAF << side)) !== 0;
}

/** Of the child's hash, or of the child itself if the branch holds it. */
export function childOffset(bytes: Uint8Array, branch: number, side: number): number {
  const left = bodyOf(bytes, branch);
  if (side === 0) return left;
  return holdsLeaf(bytes, branch, 0) ? leafEnd(bytes, left) : left + LINK_BYTES;
}

/** `ref` is the branch's own. */
export function childRef(bytes: Uint8Array, branch: number, side: number, ref: number): number {
  if (holdsLeaf(bytes, branch, side)) return -(2 * ref + side);
  const start = childOffset(bytes, branch, side) + HASH_BYTES;
  return uint24At(bytes, start) * LOW_HALF + uint24At(bytes, start + 3);
}

export function endOf(bytes: Uint8Array, node: number): number {
  if (isLeaf(bytes, node)) return leafEnd(bytes, node);
  const right = childOffset(bytes, node, 1);
  return holdsLeaf(bytes, node, 1) ? leafEnd(bytes, right) : right + LINK_BYTES;
}

/** How many bytes a node may skip when the path to it fixes `from` bits, the last of which is its side. */
export function skippable(from: number): number {
  return from === 0 ? 0 : Math.min(MOST_SKIPPED_BYTES, (from - 1) >>> 3);
}

export function writeLeaf(output: Writer, key: string, value: string, from: number): void {
  const skipped = skippable(from);
  output.byte(IS_LEAF).uint16(key.length * 8);
  output.byte(skipped).latin1(key, skipped).uint16(value.length).latin1(value);
}

/** The two children must follow. */
export function writeBranchHead(
  output: Writer,
  { key, bits, from }: { key: string; bits: number; from: number },
  holds: { left: boolean; right: boolean },
): void {
  const skipped = skippable(from);
  const last = bytesFor(bits) - 1;
  output.byte((holds.left ? HOLDS_LEAF : 0) | (holds.right ? HOLDS_LEAF << 1 : 0));
  output.uint16(bits).byte(skipped);
  if (bits > 0) output.latin1(key, skipped, last).byte(key.charCodeAt(last) & lastByteMask(bits));
}

export function writeLink(output: Writer, hash: Hash, ref: number): void {
  const low = ref & (LOW_HALF - 1);
  const high = (ref - low) / LOW_HALF;
  output.latin1(hash);
  output.byte(high >>> 16).uint16(high & 0xffff);
  output.byte(low >>> 16).uint16(low & 0xffff);
}

/** A copy of a node that skips only what it may at `from`, for when it moves up the trie. */
export function writeLifted(output: Writer, bytes: Uint8Array, node: number, above: string, from: number): void {
  const skipped = skippable(from);
  output.raw(bytes, node, node + HEAD_BYTES - 1).byte(skipped);
  output.latin1(above, skipped, skippedBytes(bytes, node)).raw(bytes, node + HEAD_BYTES, endOf(bytes, node));
}

export function uint16At(bytes: Uint8Array, offset: number): number {
  return ((bytes[offset] as number) << 8) | (bytes[offset + 1] as number);
}

function uint24At(bytes: Uint8Array, offset: number): number {
  return (uint16At(bytes, offset) << 8) | (bytes[offset + 2] as number);
}

function bodyOf(bytes: Uint8Array, node: number): number {
  return prefixOrigin(bytes, node) + bytesFor(bitsOf(bytes, node));
}

function leafEnd(bytes: Uint8Array, leaf: number): number {
  const body = bodyOf(bytes, leaf);
  return body + 2 + uint16At(bytes, body);
}
