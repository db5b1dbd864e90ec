// The Merkle tree of RFC 6962. Sizes pass 32 bits, so all of this is arithmetic rather than bit operators.
import { sha256 } from "#crypto";
import { DOMAIN, HASH_BYTES, type Hash } from "./bytes.js";
import { hashing } from "./encoding.js";

/** The hash of the complete subtree over the leaves from `index * 2^level` up to `(index + 1) * 2^level`. */
export type ReadHash = (level: number, index: number) => Hash;

export interface StoredHash {
  level: number;
  index: number;
  hash: Hash;
}

export interface TreeHead {
  readonly size: number;
  readonly rootHash: Hash;
}

export function hashLeaf(data: Uint8Array): Hash {
  return hashing(DOMAIN.logLeaf).raw(data).digest();
}

/** The hashes to store when a tree of `size` leaves gains one. */
export function appendLeaf(size: number, leafHash: Hash, read: ReadHash): StoredHash[] {
  let top: StoredHash = { level: 0, index: size, hash: leafHash };
  const stored = [top];
  while (top.index % 2 === 1) {
    const hash = hashChildren(read(top.level, top.index - 1), top.hash);
    top = { level: top.level + 1, index: (top.index - 1) / 2, hash };
    stored.push(top);
  }
  return stored;
}

export function rootHashOf(size: number, read: ReadHash): Hash {
  return size === 0 ? sha256(new Uint8Array(0)) : hashRange(0, size, read);
}

/** `index` must be below `size`. */
export function proveInclusion(index: number, size: number, read: ReadHash): Hash[] {
  return descend(index, size).map((sibling) => hashRange(sibling.start, sibling.end, read));
}

export function verifyInclusion(leaf: { index: number; hash: Hash }, head: TreeHead, proof: readonly Hash[]): boolean {
  if (!isCount(leaf.index) || !isCount(head.size) || leaf.index >= head.size) return false;
  const siblings = descend(leaf.index, head.size);
  if (proof.length !== siblings.length || ![leaf.hash, ...proof].every(isHash)) return false;
  let hash = leaf.hash;
  for (const [step, sibling] of siblings.entries()) {
    const other = proof[step] as Hash;
    hash = sibling.start < leaf.index ? hashChildren(other, hash) : hashChildren(hash, other);
  }
  return hash === head.rootHash;
}

/** Empty unless `0 < oldSize < size`. */
export function proveConsistency(oldSize: number, size: number, read: ReadHash): Hash[] {
  if (oldSize === 0 || oldSize >= size) return [];
  const { shared, siblings } = descendToBorder(oldSize, size);
  const ranges = shared.start === 0 ? siblings : [shared, ...siblings];
  return ranges.map((range) => hashRange(range.start, range.end, read));
}

/** Whether `newer` holds the leaves of `older`, unchanged. An empty tree commits to nothing, and is refused. */
export function verifyConsistency(older: TreeHead, newer: TreeHead, proof: readonly Hash[]): boolean {
  if (!isCount(older.size) || !isCount(newer.size) || older.size === 0 || older.size > newer.size) return false;
  if (older.size === newer.size) return proof.length === 0 && older.rootHash === newer.rootHash;
  const { shared, siblings } = descendToBorder(older.size, newer.size);
  const hashes = shared.start === 0 ? [older.rootHash, ...proof] : proof;
  if (hashes.length !== siblings.length + 1 || !hashes.every(isHash)) return false;
  let oldHash = hashes[0] as Hash;
  let newHash = oldHash;
  for (const [step, sibling] of siblings.entries()) {
    const other = hashes[step + 1] as Hash;
    if (sibling.start < older.size) {
      oldHash = hashChildren(other, oldHash);
      newHash = hashChildren(other, newHash);
    } else {
      newHash = hashChildren(newHash, other);
    }
  }
  return oldHash === older.rootHash && newHash === newer.rootHash;
}

interface Range {
  start: number;
  end: number;
}

/** The siblings on the way from a leaf up to the root. */
function descend(index: number, size: number): Range[] {
  const siblings: Range[] = [];
  for (let start = 0, end = size; end - start > 1; ) {
    const middle = start + 2 ** levelBelow(end - start);
    if (index < middle) {
      siblings.push({ start: middle, end });
      end = middle;
    } else {
      siblings.push({ start, end: middle });
      start = middle;
    }
  }
  return siblings.reverse();
}

/** The largest subtree that ends where the old tree does, and its siblings up to the new root. */
function descendToBorder(oldSize: number, size: number): { shared: Range; siblings: Range[] } {
  const siblings = descend(oldSize - 1, size);
  const firstNew = siblings.findIndex((sibling) => sibling.start >= oldSize);
  const start = siblings[firstNew - 1]?.start ?? oldSize - 1;
  return { shared: { start, end: oldSize }, siblings: siblings.slice(firstNew) };
}

function hashRange(start: number, end: number, read: ReadHash): Hash {
  if (end - start === 1) return read(0, start);
  const level = levelBelow(end - start);
  const half = 2 ** level;
  if (end - start === 2 * half) return read(level + 1, start / (2 * half));
  const left = read(level, start / half);
  return hashChildren(left, hashRange(start + half, end, read));
}

/** The exponent of the largest power of two below `count`, which is at least two. */
function levelBelow(count: number): number {
  const high = Math.floor((count - 1) / 2 ** 32);
  return high > 0 ? 63 - Math.clz32(high) : 31 - Math.clz32(count - 1);
}

function hashChildren(left: Hash, right: Hash): Hash {
  return hashing(DOMAIN.logNode).latin1(left).latin1(right).digest();
}

function isCount(value: number): boolean {
  return Number.isSafeInteger(value) && value >= 0;
}

function isHash(hash: string): boolean {
  return hash.length === HASH_BYTES;
}
