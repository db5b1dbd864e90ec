// Changes copy the nodes above them, so every earlier root stays whole. Children are stored before their parent,
// which keeps a subtree's nodes together.
import { bitOf, firstDifference, firstWithBitSet } from "./bits.js";
import { join, makeLeaf, type Opened, open, type Subtree, toRoot } from "./subtrees.js";
import { EMPTY_ROOT, type NodeStore, type Root } from "./trie.js";

/** Keys and their new values. `undefined` deletes. */
export type Changes = ReadonlyMap<string, string | undefined>;

/** Applies all changes in one pass, so that each new node is hashed and stored once. */
export function updateTrie(store: NodeStore, root: Root, changes: Changes): Root {
  const keys = [...changes.keys()].sort();

  /** The keys from `start` to `end` agree with each other, and with the subtree, before bit `from`. */
  function merge(subtree: Subtree, start: number, end: number, from: number): Subtree {
    if (start === end) return subtree;
    if (subtree.ref === 0) return build(start, end, from);
    const key = keys[start] as string;
    const node = open(store, subtree, key);
    // The keys are sorted, so none leaves the node's prefix sooner than the first or the last.
    const firstLeavesAt = firstDifference(node.prefix, key, from, node.bits);
    const bits = firstDifference(node.prefix, keys[end - 1] as string, from, firstLeavesAt);
    if (bits === node.bits && node.children === undefined) {
      return changes.get(key) === node.value ? subtree : build(start, end, from);
    }
    const sides = sidesAt(bits, subtree, node);
    const middle = firstWithBitSet(keys, start, end, bits);
    const left = merge(sides[0], start, middle, bits + 1);
    const right = merge(sides[1], middle, end, bits + 1);
    return left === sides[0] && right === sides[1] ? subtree : join(store, { key, bits, from }, left, right);
  }

  function build(start: number, end: number, from: number): Subtree {
    const key = keys[start] as string;
    if (end - start === 1) return makeLeaf(store, key, changes.get(key), from);
    const bits = firstDifference(key, keys[end - 1] as string, from, key.length * 8);
    if (bits === key.length * 8) throw new RangeError("One key of a trie is a prefix of another.");
    const middle = firstWithBitSet(keys, start, end, bits);
    return join(store, { key, bits, from }, build(start, middle, bits + 1), build(middle, end, bits + 1));
  }

  return toRoot(store, merge(root, 0, keys.length, 0));
}

/** Replaces every leaf under `prefix` with those of `replacement`, whose keys must all start with it. */
export function graft(store: NodeStore, root: Root, prefix: string, replacement: Root): Root {
  function replaceIn(subtree: Subtree, from: number): Subtree {
    if (subtree.ref === 0) return replacement;
    const node = open(store, subtree, prefix);
    const bits = firstDifference(node.prefix, prefix, from, Math.min(node.bits, prefix.length * 8));
    if (bits === prefix.length * 8) return replacement;
    const [left, right] = sidesAt(bits, subtree, node);
    const place = { key: prefix, bits, from };
    return bitOf(prefix, bits) === 0
      ? join(store, place, replaceIn(left, bits + 1), right)
      : join(store, place, left, replaceIn(right, bits + 1));
  }
  return toRoot(store, replaceIn(root, 0));
}

/** Copies the nodes of one root, and so leaves its history behind. */
export function copyTrie(source: NodeStore, target: NodeStore, root: Root): Root {
  function copy(subtree: Subtree, above: string, from: number): Subtree {
    if (subtree.ref === 0 || subtree.leaf !== undefined) return subtree;
    const { prefix: key, bits, value, children } = open(source, subtree, above);
    if (children === undefined) return makeLeaf(target, key, value, from);
    return join(target, { key, bits, from }, copy(children[0], key, bits + 1), copy(children[1], key, bits + 1));
  }
  return toRoot(target, copy(root, "", 0));
}

/** The children of a branch at `bits`: the node's own if it is that branch, or else the subtree and nothing. */
function sidesAt(bits: number, subtree: Subtree, node: Opened): readonly [Subtree, Subtree] {
  if (bits === node.bits && node.children !== undefined) return node.children;
  return bitOf(node.prefix, bits) === 0 ? [subtree, EMPTY_ROOT] : [EMPTY_ROOT, subtree];
}
