import { RELATIONSHIPS, resourcePrefixBytes } from "../../core/ledger/state-keys.js";
import { toLatin1 } from "../../core/merkle/bytes.js";
import { Writer } from "../../core/merkle/encoding.js";
import { EMPTY_ROOT, type Leaf, type NodeStore, type Root, TrieReader, type TrieView } from "../../core/merkle/trie.js";
import { childRef, isLeaf, leafValue, locateNode, prefixOf, uint16At } from "../../core/merkle/trie-node.js";
import type { TrieCache } from "./trie-cache.js";
import { changedResources } from "./trie-changes.js";

const LARGEST_LIST_BYTES = 16 * 1024;
const ROW_BYTES = 4;
/** In place of the number of leaves. */
const TOO_LARGE = 0xff;
const NOT_LISTED = -1;
const NOTHING_RECENT = { resource: "", written: 0, list: NOT_LISTED };
const [entry, table, listedLeaves] = [new Writer(), new Writer(), new Writer()];

/**
 * The newest state of one vault, with the leaves of each resource cached as one flat list. That is smaller than their
 * nodes, and is found without a walk down the trie.
 *
 * An entry is the resource's prefix, the number of leaves (1), a table, and the leaves. The table lets a search pass
 * over leaves unread; a row is a tag of the relation (1), a tag of the subject (1) and the leaf's offset (2). A leaf is
 * the length of the rest of its key (1), that rest, the length of its value (2) and the value.
 */
export class NewestTrie {
  #view: TrieView | undefined;
  #reader: TrieReader;
  #owner: number;
  #recent = NOTHING_RECENT;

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
    for (const resource of changed ?? []) this.cache.lasting.drop(this.#owner, cacheKeyOf(resource));
    const reader = new TrieReader(this.store, root);
    this.#reader = reader;
    this.#recent = NOTHING_RECENT;
    this.#view = { get: (key) => this.#get(reader, key), leavesUnder: (prefix) => this.#leavesUnder(reader, prefix) };
    return this.#view;
  }

  #get(reader: TrieReader, key: string): string | undefined {
    const shared = resourcePrefixBytes(key.charCodeAt(1));
    const list = this.#list(reader, key, shared);
    if (list === NOT_LISTED) return reader.get(key);
    const { bytes } = this.cache.lasting;
    const subjectTag = subjectTagOf(key);
    for (let row = list + 1, end = tableEnd(bytes, list); row < end; row += ROW_BYTES) {
      if (bytes[row + 1] !== subjectTag) continue;
      const leaf = end + uint16At(bytes, row + 2);
      if (bytes[leaf] === key.length - shared && matches(bytes, leaf + 1, key, shared)) return listedValue(bytes, leaf);
    }
    return undefined;
  }

  #leavesUnder(reader: TrieReader, prefix: string): Leaf[] {
    const shared = resourcePrefixBytes(prefix.charCodeAt(1));
    const list = prefix.length === kindEnd(prefix, shared) ? this.#list(reader, prefix, shared) : NOT_LISTED;
    if (list === NOT_LISTED) return reader.leavesUnder(prefix);
    const { bytes } = this.cache.lasting;
    const relationTag = relationTagOf(prefix, shared);
    const length = prefix.length - shared;
    const leaves: Leaf[] = [];
    for (let row = list + 1, end = tableEnd(bytes, list); row < end; row += ROW_BYTES) {
      if (bytes[row] !== relationTag) continue;
      const leaf = end + uint16At(bytes, row + 2);
      if (!matches(bytes, leaf + 1, prefix, shared)) continue;
      const key = prefix + toLatin1(bytes, leaf + 1 + length, leaf + 1 + (bytes[leaf] as number));
      leaves.push({ key, value: listedValue(bytes, leaf) });
    }
    return leaves;
  }

  /** Where the list of the key's resource starts in the cache. */
  #list(reader: TrieReader, key: string, shared: number): number {
    if (reader !== this.#reader || key[0] !== RELATIONSHIPS) return NOT_LISTED;
    const { lasting } = this.cache;
    const resource = key.slice(0, shared);
    if (resource === this.#recent.resource && lasting.written === this.#recent.written) return this.#recent.list;
    const cacheKey = cacheKeyOf(resource);
    let start = lasting.find(this.#owner, cacheKey);
    if (start < 0) start = lasting.add(this.#owner, cacheKey, this.#readEntry(reader, resource));
    const listed = matches(lasting.bytes, start, resource, 0) && lasting.bytes[start + shared] !== TOO_LARGE;
    this.#recent = { resource, written: lasting.written, list: listed ? start + shared : NOT_LISTED };
    return this.#recent.list;
  }

  #readEntry(reader: TrieReader, resource: string): Uint8Array {
    this.cache.keepsPages = false;
    try {
      return this.#makeEntry(resource, reader.subtree(resource));
    } finally {
      this.cache.keepsPages = true;
    }
  }

  #makeEntry(resource: string, top: number): Uint8Array {
    entry.reset().latin1(resource);
    table.reset();
    listedLeaves.reset();
    if (top !== 0 && !this.#flatten(top, resource, resource.length)) return entry.byte(TOO_LARGE).view();
    return entry
      .byte(table.length / ROW_BYTES)
      .raw(table.view())
      .raw(listedLeaves.view())
      .view();
  }

  #flatten(ref: number, above: string, shared: number): boolean {
    const node = locateNode(this.store, ref);
    const { bytes } = this.store;
    const key = prefixOf(bytes, node, above);
    if (isLeaf(bytes, node)) {
      const value = leafValue(bytes, node);
      table.byte(relationTagOf(key, shared)).byte(subjectTagOf(key)).uint16(listedLeaves.length);
      listedLeaves
        .byte(key.length - shared)
        .latin1(key, shared)
        .uint16(value.length)
        .latin1(value);
      return table.length < TOO_LARGE * ROW_BYTES && listedLeaves.length <= LARGEST_LIST_BYTES;
    }
    const right = childRef(bytes, node, 1, ref);
    return this.#flatten(childRef(bytes, node, 0, ref), key, shared) && this.#flatten(right, key, shared);
  }
}

/** The last six bytes of the resource's digest. */
function cacheKeyOf(resource: string): number {
  let cacheKey = 0;
  for (let index = resource.length - 6; index < resource.length; index++) {
    cacheKey = cacheKey * 256 + resource.charCodeAt(index);
  }
  return cacheKey;
}

/** Where the relation and the kind of subject end in a key. */
function kindEnd(key: string, shared: number): number {
  return shared + 2 + key.charCodeAt(shared);
}

function relationTagOf(key: string, shared: number): number {
  return (key.charCodeAt(shared + 1) * 16 + kindEnd(key, shared) * 2 + key.charCodeAt(kindEnd(key, shared) - 1)) & 0xff;
}

/** For a subject that is an object, the last byte of its digest. */
function subjectTagOf(key: string): number {
  return key.charCodeAt(key.length - 2);
}

/** Whether the bytes at `offset` are those of the key from `start` on. */
function matches(bytes: Uint8Array, offset: number, key: string, start: number): boolean {
  for (let index = start; index < key.length; index++) {
    if (bytes[offset + index - start] !== key.charCodeAt(index)) return false;
  }
  return true;
}

function tableEnd(bytes: Uint8Array, list: number): number {
  return list + 1 + ROW_BYTES * (bytes[list] as number);
}

function listedValue(bytes: Uint8Array, leaf: number): string {
  const start = leaf + 3 + (bytes[leaf] as number);
  const length = uint16At(bytes, start - 2);
  return length === 0 ? "" : toLatin1(bytes, start, start + length);
}
