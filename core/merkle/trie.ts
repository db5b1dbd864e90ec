// A Merkle crit-bit trie. No key may be a prefix of another. The same leaves always give the same root hash.
import { TallystickError } from "../errors.js";
import { LIMITS } from "../limits.js";
import { bitOf } from "./bits.js";
import { type Hash, ZERO_HASH } from "./bytes.js";
import { Finger } from "./finger.js";
import { STRIDE_BITS, startsStride } from "./strides.js";
import {
  bitsOf,
  childRef,
  firstMismatch,
  isLeaf,
  leafValue,
  locateNode,
  type NodeStore,
  prefixOf,
} from "./trie-node.js";

export type { NodeStore } from "./trie-node.js";

/** A trie, or a part of one. Only `hash` is the same on every replica. */
export interface Root {
  readonly hash: Hash;
  readonly ref: number;
}

export const EMPTY_ROOT: Root = { hash: ZERO_HASH, ref: 0 };

/** Key and value are latin1. */
export interface Leaf {
  readonly key: string;
  readonly value: string;
}

/** One state of a trie. A view that cannot tell throws. */
export interface TrieView {
  get(key: string): string | undefined;
  /** Every leaf whose key starts with `prefix`, in the order of keys. */
  leavesUnder(prefix: string): Leaf[];
}

export class TrieReader implements TrieView {
  readonly #finger = new Finger<number>();

  constructor(
    readonly store: NodeStore,
    readonly root: Root,
  ) {}

  get(key: string): string | undefined {
    const ref = this.subtree(key);
    if (ref === 0) return undefined;
    const node = locateNode(this.store, ref);
    const { bytes } = this.store;
    return isLeaf(bytes, node) && bitsOf(bytes, node) === key.length * 8 ? leafValue(bytes, node) : undefined;
  }

  leavesUnder(prefix: string): Leaf[] {
    const leaves: Leaf[] = [];
    const ref = this.subtree(prefix);
    if (ref !== 0) this.#collect(ref, prefix, leaves);
    return leaves;
  }

  /** The highest node whose keys all start with `prefix`, or zero. */
  subtree(prefix: string): number {
    const { store } = this;
    const wantedBits = prefix.length * 8;
    const finger = this.#finger;
    let ref = finger.resume(prefix) ?? this.root.ref;
    let { matchedBits } = finger;
    while (ref !== 0) {
      const node = locateNode(store, ref);
      const { bytes } = store;
      const bits = bitsOf(bytes, node);
      const limit = Math.min(bits, wantedBits);
      if (limit > matchedBits && firstMismatch(bytes, node, prefix, matchedBits, limit) < limit) return 0;
      if (bits >= wantedBits) return ref;
      if (isLeaf(bytes, node)) return 0;
      ref = childRef(bytes, node, bitOf(prefix, bits), ref);
      // Where a branch follows its parent at the very next bit, more are likely to.
      const dense = bits === matchedBits && ref > 0;
      matchedBits = bits + 1;
      finger.step(ref, matchedBits);
      while (dense && startsStride(prefix, matchedBits)) {
        const end = store.stride(ref, prefix, matchedBits);
        if (end === 0) break;
        ref = end;
        matchedBits += STRIDE_BITS;
        finger.step(ref, matchedBits);
      }
    }
    return 0;
  }

  #collect(ref: number, above: string, leaves: Leaf[]): void {
    const node = locateNode(this.store, ref);
    const { bytes } = this.store;
    const prefix = prefixOf(bytes, node, above);
    if (!isLeaf(bytes, node)) {
      const right = childRef(bytes, node, 1, ref);
      this.#collect(childRef(bytes, node, 0, ref), prefix, leaves);
      this.#collect(right, prefix, leaves);
    } else if (leaves.push({ key: prefix, value: leafValue(bytes, node) }) > LIMITS.checkSteps) {
      throw new TallystickError(
        "LimitExceeded",
        `The answer depends on more than ${LIMITS.checkSteps} relationships of one resource. Nest them in groups.`,
      );
    }
  }
}
