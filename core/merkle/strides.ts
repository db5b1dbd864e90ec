// Keys are digests, so near the top of a trie every bit has a branch. A stride passes four of those at once. A store
// can remember where each leads, since nodes never change, and so save most of the memory reads of a walk.
import { bitOf } from "./bits.js";
import { bitsOf, childRef, holdsLeaf, isLeaf, type NodeStore } from "./trie-node.js";

export const STRIDE_BITS = 4;

/** A stride may start at `from` only if this holds. */
export function startsStride(key: string, from: number): boolean {
  return from % STRIDE_BITS === 0 && from < key.length * 8;
}

/** The bits of the key that a stride from `from` follows. */
export function strideOf(key: string, from: number): number {
  return (key.charCodeAt(from >>> 3) >>> (STRIDE_BITS - (from & 7))) & 0xf;
}

/**
 * Where a stride ends, or zero unless each of its bits has a branch. It also gives zero if `accepts` refuses a child on
 * the way.
 */
export function walkStride(
  store: NodeStore,
  start: { ref: number; key: string; from: number },
  accepts?: (bytes: Uint8Array, branch: number, side: number) => boolean,
): number {
  let { ref } = start;
  for (let bit = start.from; bit < start.from + STRIDE_BITS; bit++) {
    const node = store.locate(ref);
    const { bytes } = store;
    const side = bitOf(start.key, bit);
    if (isLeaf(bytes, node) || bitsOf(bytes, node) !== bit || holdsLeaf(bytes, node, side)) return 0;
    if (accepts?.(bytes, node, side) === false) return 0;
    ref = childRef(bytes, node, side, ref);
  }
  return ref;
}
