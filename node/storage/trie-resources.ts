import { RELATIONSHIPS, resourcePrefixBytes } from "../../core/ledger/state-keys.js";
import { bitOf } from "../../core/merkle/bits.js";
import { toLatin1 } from "../../core/merkle/bytes.js";
import { Writer } from "../../core/merkle/encoding.js";
import { EMPTY_ROOT, type Leaf, type NodeStore, type Root, TrieReader, type TrieView } from "../../core/merkle/trie.js";
import { bitsOf, childRef, endOf, isLeaf, PREFIX_OFFSET, prefixOf } from "../../core/merkle/trie-node.js";
import type { TrieCache } from "./trie-cache.js";

const LARGEST_LIST_BYTES = 8192;
/** Past this, to start afresh is cheaper than to find out what changed. */
const MAX_COMPARED_NODES = 20_000;
const [TOO_LARGE, LISTED] = [0, 1];
const END = 0;
const NOT_LISTED = -1;
const entry = new Writer(2 * LARGEST_LIST_BYTES);

/**
 * The newest state of one vault, with the leaves of each resource cached as one flat list. That is a quarter of the size
 * of their nodes, and is found without a walk down the trie.
 *
 * An entry is the resource's prefix, a byte that says whether a list follows, then for each leaf: the length of the rest
 * of its key (1), that rest, the length of its value (2) and the value.
 */
export class NewestTrie {
  #view: TrieView | undefined;
  #reader: TrieReader;
  #owner: number;

  constructor(
    private readonly store: NodeStore,
    private readonly cache: TrieCache,
  ) {
    this.#reader = new TrieReader(store, EMPTY_ROOT);
    this.#owner = cache.newOwner();
  }

  /** Right for any root, but each change of root costs as much as the two differ. A view outlives the next change. */
  at(root: Root): TrieView {
    if (this.#view !== undefined && root.ref === this.#reader.root.ref) return this.#view;
    const changed = this.#view && changedResources(this.store, this.#reader.root.ref, root.ref);
    if (changed === undefined) this.#owner = this.cache.newOwner();
    for (const resource of changed ?? []) this.cache.excerpts.drop(this.#owner, cacheKeyOf(resource, resource.length));
    const reader = new TrieReader(this.store, root);
    this.#reader = reader;
    this.#view = { get: (key) => this.#get(reader, key), leavesUnder: (prefix) => this.#leavesUnder(reader, prefix) };
    return this.#view;
  }

  #get(reader: TrieReader, key: string): string | undefined {
    const shared = resourcePrefixBytes(key.charCodeAt(1));
    let leaf = this.#list(reader, key, shared);
    if (leaf === NOT_LISTED) return reader.get(key);
    const { bytes } = this.cache.excerpts;
    const length = key.length - shared;
    // Keys start alike, and nearly always differ in the last byte of the subject's digest, or in their length.
    const telling = key.charCodeAt(key.length - 2);
    for (; bytes[leaf] !== END; leaf = nextLeaf(bytes, leaf)) {
      if (bytes[leaf] !== length || bytes[leaf + length - 1] !== telling) continue;
      if (matches(bytes, leaf + 1, key, shared, key.length)) return listedValue(bytes, leaf);
    }
    return undefined;
  }

  #leavesUnder(reader: TrieReader, prefix: string): Leaf[] {
    const shared = resourcePrefixBytes(prefix.charCodeAt(1));
    let leaf = this.#list(reader, prefix, shared);
    if (leaf === NOT_LISTED) return reader.leavesUnder(prefix);
    const { bytes } = this.cache.excerpts;
    const length = prefix.length - shared;
    const leaves: Leaf[] = [];
    for (; bytes[leaf] !== END; leaf = nextLeaf(bytes, leaf)) {
      const restBytes = bytes[leaf] as number;
      if (restBytes < length || !matches(bytes, leaf + 1, prefix, shared, prefix.length)) continue;
      const key = prefix + toLatin1(bytes, leaf + 1 + length, leaf + 1 + restBytes);
      leaves.push({ key, value: listedValue(bytes, leaf) });
    }
    return leaves;
  }

  /** Where the list of the key's resource starts in the cache. */
  #list(reader: TrieReader, key: string, shared: number): number {
    if (reader !== this.#reader || key[0] !== RELATIONSHIPS || !(key.length > shared + 1)) return NOT_LISTED;
    const { excerpts } = this.cache;
    const cacheKey = cacheKeyOf(key, shared);
    let start = excerpts.find(this.#owner, cacheKey);
    if (start < 0) {
      const top = reader.subtree(key.slice(0, shared));
      entry.reset().latin1(key, shared).byte(LISTED);
      if (top === 0 || this.#flatten(top, shared)) entry.byte(END);
      else entry.reset().latin1(key, shared).byte(TOO_LARGE);
      start = excerpts.add(this.#owner, cacheKey, entry.view());
    }
    const listed = matches(excerpts.bytes, start, key, 0, shared) && excerpts.bytes[start + shared] === LISTED;
    return listed ? start + shared + 1 : NOT_LISTED;
  }

  #flatten(ref: number, shared: number): boolean {
    const node = this.store.locate(ref);
    const { bytes } = this.store;
    if (isLeaf(bytes, node)) {
      entry.byte(bitsOf(bytes, node) / 8 - shared).raw(bytes, node + PREFIX_OFFSET + shared, endOf(bytes, node));
      return entry.length <= LARGEST_LIST_BYTES;
    }
    const right = childRef(bytes, node, 1);
    return this.#flatten(childRef(bytes, node, 0), shared) && this.#flatten(right, shared);
  }
}

/** The prefixes of at least all resources that differ between two roots, or undefined if there are too many. */
function changedResources(store: NodeStore, before: number, after: number): string[] | undefined {
  const changed: string[] = [];
  const pairs: [number, number][] = [[before, after]];
  for (const [first, second] of pairs) {
    if (pairs.length > MAX_COMPARED_NODES) return undefined;
    if (first === second) continue;
    const [one, other] = [describe(store, first), describe(store, second)];
    const [upper, lower] = one.bits <= other.bits ? [one, other] : [other, one];
    if (upper.children === undefined) {
      changed.push(...[one.resource, other.resource].filter((resource) => resource !== undefined));
    } else if (lower.children !== undefined && upper.bits === lower.bits) {
      pairs.push([upper.children[0], lower.children[0]], [upper.children[1], lower.children[1]]);
    } else {
      const onLeft = bitOf(lower.prefix, upper.bits) === 0;
      pairs.push([upper.children[0], onLeft ? lower.ref : 0], [upper.children[1], onLeft ? 0 : lower.ref]);
    }
  }
  return changed;
}

interface Place {
  ref: number;
  prefix: string;
  /** Infinite where the comparison stops: inside one resource, outside the relationships, and where there is no node. */
  bits: number;
  children?: [number, number];
  resource?: string;
}

function describe(store: NodeStore, ref: number): Place {
  if (ref === 0) return { ref, prefix: "", bits: Infinity };
  const node = store.locate(ref);
  const { bytes } = store;
  const bits = bitsOf(bytes, node);
  const prefix = prefixOf(bytes, node);
  if (bits >= 8 && prefix[0] !== RELATIONSHIPS) return { ref, prefix, bits: Infinity };
  const shared = resourcePrefixBytes(prefix.charCodeAt(1));
  if (bits >= 8 * shared) return { ref, prefix, bits: Infinity, resource: prefix.slice(0, shared) };
  return { ref, prefix, bits, children: [childRef(bytes, node, 0), childRef(bytes, node, 1)] };
}

/** The last six bytes of the resource's digest. */
function cacheKeyOf(key: string, shared: number): number {
  let cacheKey = 0;
  for (let index = shared - 6; index < shared; index++) cacheKey = cacheKey * 256 + key.charCodeAt(index);
  return cacheKey;
}

/** Whether the bytes at `offset` are those of the key from `start` to `end`. It looks at the last first. */
function matches(bytes: Uint8Array, offset: number, key: string, start: number, end: number): boolean {
  for (let index = end - 1; index >= start; index--) {
    if (bytes[offset + index - start] !== key.charCodeAt(index)) return false;
  }
  return true;
}

function nextLeaf(bytes: Uint8Array, leaf: number): number {
  const value = leaf + 1 + (bytes[leaf] as number);
  return value + 2 + (((bytes[value] as number) << 8) | (bytes[value + 1] as number));
}

function listedValue(bytes: Uint8Array, leaf: number): string {
  const start = leaf + 3 + (bytes[leaf] as number);
  const end = nextLeaf(bytes, leaf);
  return start === end ? "" : toLatin1(bytes, start, end);
}
