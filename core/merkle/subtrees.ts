// Takes subtrees apart and puts them together, for the code that changes a trie. In each function, `from` is how many
// bits the path to the subtree fixes.
import { HASH_BYTES, toLatin1 } from "./bytes.js";
import { Writer } from "./encoding.js";
import { EMPTY_ROOT, type Leaf, type Root } from "./trie.js";
import { branchHash, leafHash, MAX_VALUE_BYTES } from "./trie-hashes.js";
import {
  bitsOf,
  childOffset,
  childRef,
  holdsLeaf,
  isLeaf,
  leafValue,
  type NodeStore,
  prefixOf,
  skippable,
  skippedBytes,
  writeBranchHead,
  writeLeaf,
  writeLifted,
  writeLink,
} from "./trie-node.js";

/** A larger leaf is stored apart, or it would be copied each time that its neighbour changes. */
const LARGEST_HELD_VALUE_BYTES = 64;
const NOT_STORED = -1;
const output = new Writer(1024);

export interface Subtree extends Root {
  /** A small leaf has no ref. It is stored inside the branch that it ends up under. */
  readonly leaf?: Leaf | undefined;
}

/** A leaf has a value, and a branch has children. */
export interface Opened {
  readonly prefix: string;
  readonly bits: number;
  readonly value: string | undefined;
  readonly children: readonly [Subtree, Subtree] | undefined;
}

/** `above` is any key that leads to the subtree, which must not be empty. */
export function open(store: NodeStore, { ref, leaf }: Subtree, above: string): Opened {
  if (leaf !== undefined) {
    return { prefix: leaf.key, bits: leaf.key.length * 8, value: leaf.value, children: undefined };
  }
  const node = store.locate(ref);
  const { bytes } = store;
  const prefix = prefixOf(bytes, node, above);
  const bits = bitsOf(bytes, node);
  if (isLeaf(bytes, node)) return { prefix, bits, value: leafValue(bytes, node), children: undefined };
  const children = [childOf(bytes, node, 0, prefix), childOf(bytes, node, 1, prefix)] as const;
  return { prefix, bits, value: undefined, children };
}

export function makeLeaf(store: NodeStore, key: string, value: string | undefined, from: number): Subtree {
  if (value === undefined) return EMPTY_ROOT;
  if (value.length > MAX_VALUE_BYTES) throw new RangeError("A value is too long for a trie.");
  const hash = leafHash(key, value);
  if (value.length <= LARGEST_HELD_VALUE_BYTES) return { hash, ref: NOT_STORED, leaf: { key, value } };
  writeLeaf(output.reset(), key, value, from);
  return { hash, ref: store.append(output.view()), leaf: undefined };
}

/** The branch whose prefix is the first `bits` bits of `key`; or, if one side is empty, the other side. */
export function join(
  store: NodeStore,
  place: { key: string; bits: number; from: number },
  left: Subtree,
  right: Subtree,
): Subtree {
  const { key, bits, from } = place;
  if (left.ref === 0 || right.ref === 0) return lift(store, left.ref === 0 ? right : left, key, from);
  writeBranchHead(output.reset(), place, { left: left.leaf !== undefined, right: right.leaf !== undefined });
  writeChild(left, bits + 1);
  writeChild(right, bits + 1);
  return { hash: branchHash(key, bits, left.hash, right.hash), ref: store.append(output.view()), leaf: undefined };
}

export function toRoot(store: NodeStore, subtree: Subtree): Root {
  if (subtree.leaf === undefined) return subtree;
  writeLeaf(output.reset(), subtree.leaf.key, subtree.leaf.value, 0);
  return { hash: subtree.hash, ref: store.append(output.view()) };
}

function childOf(bytes: Uint8Array, branch: number, side: number, above: string): Subtree {
  const child = childOffset(bytes, branch, side);
  if (!holdsLeaf(bytes, branch, side)) {
    return { hash: toLatin1(bytes, child, child + HASH_BYTES), ref: childRef(bytes, branch, side, 0), leaf: undefined };
  }
  const leaf = { key: prefixOf(bytes, child, above), value: leafValue(bytes, child) };
  return { hash: leafHash(leaf.key, leaf.value), ref: NOT_STORED, leaf };
}

function writeChild({ hash, ref, leaf }: Subtree, from: number): void {
  if (leaf === undefined) writeLink(output, hash, ref);
  else writeLeaf(output, leaf.key, leaf.value, from);
}

/** A node whose parent is gone has to hold the bytes of its prefix that only that parent had. */
function lift(store: NodeStore, subtree: Subtree, above: string, from: number): Subtree {
  if (subtree.ref <= 0) return subtree;
  const node = store.locate(subtree.ref);
  if (skippedBytes(store.bytes, node) <= skippable(from)) return subtree;
  writeLifted(output.reset(), store.bytes, node, above, from);
  return { hash: subtree.hash, ref: store.append(output.view()), leaf: undefined };
}
