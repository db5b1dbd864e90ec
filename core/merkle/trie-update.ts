// Changes copy the nodes above them, so every earlier root stays whole. Children are stored before their parent,
// which keeps a subtree's nodes together.
import { bitOf, firstDifference, firstWithBitSet } from "./bits.js";
import { EMPTY_ROOT, type Root } from "./trie.js";
import {
  bitsOf,
  branchPreimage,
  childHash,
  childRef,
  endOf,
  firstMismatch,
  isLeaf,
  leafPreimage,
  leafValue,
  MAX_VALUE_BYTES,
  type NodeStore,
  prefixOf,
  writeRef,
} from "./trie-node.js";

/** Keys and their new values. `undefined` deletes. */
export type Changes = ReadonlyMap<string, string | undefined>;

/** Applies all changes in one pass, so that each new node is hashed and stored once. */
export function updateTrie(store: NodeStore, root: Root, changes: Changes): Root {
  const keys = [...changes.keys()].sort();

  /** The keys from `start` to `end` agree with each other, and with the subtree, before bit `from`. */
  function merge(subtree: Root, start: number, end: number, from: number): Root {
    if (start === end) return subtree;
    if (subtree.ref === 0) return build(start, end, from);
    const first = keys[start] as string;
    const node = store.locate(subtree.ref);
    const { bytes } = store;
    const bits = bitsOf(bytes, node);
    // The keys are sorted, so none leaves the node's prefix sooner than the first or the last.
    const firstLeavesAt = firstMismatch(bytes, node, first, from, bits);
    const split = firstMismatch(bytes, node, keys[end - 1] as string, from, firstLeavesAt);
    if (split === bits && isLeaf(bytes, node)) {
      return changes.get(first) === leafValue(bytes, node) ? subtree : build(start, end, from);
    }
    const [left, right] = split === bits ? childrenOf(bytes, node) : beside(subtree, prefixOf(bytes, node), split);
    const middle = firstWithBitSet(keys, start, end, split);
    const newLeft = merge(left, start, middle, split + 1);
    const newRight = merge(right, middle, end, split + 1);
    return newLeft === left && newRight === right ? subtree : join(store, first, split, newLeft, newRight);
  }

  function build(start: number, end: number, from: number): Root {
    const first = keys[start] as string;
    if (end - start === 1) return storeLeaf(store, first, changes.get(first));
    const split = firstDifference(first, keys[end - 1] as string, from, first.length * 8);
    if (split === first.length * 8) throw new RangeError("One key of a trie is a prefix of another.");
    const middle = firstWithBitSet(keys, start, end, split);
    return join(store, first, split, build(start, middle, split + 1), build(middle, end, split + 1));
  }

  return merge(root, 0, keys.length, 0);
}

/** Replaces every leaf under `prefix` with those of `replacement`, whose keys must all start with it. */
export function graft(store: NodeStore, root: Root, prefix: string, replacement: Root): Root {
  if (root.ref === 0) return replacement;
  const node = store.locate(root.ref);
  const { bytes } = store;
  const bits = bitsOf(bytes, node);
  const split = firstMismatch(bytes, node, prefix, 0, Math.min(bits, prefix.length * 8));
  if (split === prefix.length * 8) return replacement;
  const [left, right] = split === bits ? childrenOf(bytes, node) : beside(root, prefixOf(bytes, node), split);
  return bitOf(prefix, split) === 0
    ? join(store, prefix, split, graft(store, left, prefix, replacement), right)
    : join(store, prefix, split, left, graft(store, right, prefix, replacement));
}

/** Copies the nodes of one root, and so leaves its history behind. */
export function copyTrie(from: NodeStore, to: NodeStore, root: Root): Root {
  if (root.ref === 0) return root;
  const node = from.locate(root.ref);
  const { bytes } = from;
  if (isLeaf(bytes, node)) return { hash: root.hash, ref: to.append(bytes.subarray(node, endOf(bytes, node))) };
  const prefix = prefixOf(bytes, node);
  const bits = bitsOf(bytes, node);
  const [left, right] = childrenOf(bytes, node);
  return join(to, prefix, bits, copyTrie(from, to, left), copyTrie(from, to, right));
}

function childrenOf(bytes: Uint8Array, branch: number): [Root, Root] {
  return [
    { hash: childHash(bytes, branch, 0), ref: childRef(bytes, branch, 0) },
    { hash: childHash(bytes, branch, 1), ref: childRef(bytes, branch, 1) },
  ];
}

/** The children that a branch at `split` would have, were the subtree alone under it. */
function beside(subtree: Root, prefix: string, split: number): [Root, Root] {
  return bitOf(prefix, split) === 0 ? [subtree, EMPTY_ROOT] : [EMPTY_ROOT, subtree];
}

function storeLeaf(store: NodeStore, key: string, value: string | undefined): Root {
  if (value === undefined) return EMPTY_ROOT;
  if (value.length > MAX_VALUE_BYTES) throw new RangeError("A value is too long for a trie.");
  const node = leafPreimage(key, value);
  return { hash: node.digest(), ref: store.append(node.view()) };
}

function join(store: NodeStore, key: string, bits: number, left: Root, right: Root): Root {
  if (left.ref === 0) return right;
  if (right.ref === 0) return left;
  const node = branchPreimage(key, bits, left.hash, right.hash);
  const hash = node.digest();
  writeRef(node, left.ref);
  writeRef(node, right.ref);
  return { hash, ref: store.append(node.view()) };
}
