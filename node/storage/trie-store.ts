import { childRef, endOf, holdsLeaf, isLeaf, type NodeStore } from "../../core/merkle/trie-node.js";
import { DamagedStorageError, Sealer } from "./sealing.js";
import type { TrieCache } from "./trie-cache.js";
import type { RingCache } from "./trie-ring.js";

/** A ref is a page number times this, plus an offset. */
const PAGE_SPAN = 4096;
/** Sealed, a page still fits one page of SQLite. A larger node gets a page to itself. */
export const PAGE_BYTES = 4000;
const PAGE_FORMAT = 1;
/** A page that is used again before this much more has been read is probably still serving the same call. */
const ONE_USE_BYTES = 256 * 1024;
const NO_PAGE = new Uint8Array(0);

/** What a vault's store shares with the others in its database. */
export interface PageHome {
  readonly cache: TrieCache;
  read(slot: number, page: number): Uint8Array | undefined;
  write(slot: number, page: number, sealed: Uint8Array): void;
  lastPage(slot: number): number;
  /** The store now has a page that only `flush` will write. */
  opened(store: PagedStore): void;
}

export interface PageOwner {
  id: string;
  slot: number;
  dataKey: Uint8Array;
}

/** One vault's trie nodes, in sealed pages that are written once, in the order in which the nodes were made. */
export class PagedStore implements NodeStore {
  bytes: Uint8Array = NO_PAGE;
  readonly #sealer: Sealer;
  /** The page being filled, and its number. */
  #open = NO_PAGE;
  #openPage = 0;
  #openBytes = 0;
  /** The cached page that was last used, since the next node is often in it too. */
  #recentPage = 0;
  #recentRing: RingCache;
  #recentStart = 0;
  #recentWritten = 0;

  constructor(
    private readonly home: PageHome,
    private readonly vault: PageOwner,
    private readonly cacheOwner: number,
  ) {
    this.#sealer = new Sealer(vault.dataKey);
    this.#recentRing = home.cache.passing;
  }

  locate(ref: number): number {
    const offset = ref & (PAGE_SPAN - 1);
    const page = (ref - offset) / PAGE_SPAN;
    if (page === this.#recentPage && this.#recentRing.written === this.#recentWritten) {
      this.bytes = this.#recentRing.bytes;
      return this.#recentStart + offset;
    }
    if (page === this.#openPage) {
      this.bytes = this.#open;
      return offset;
    }
    const { lasting } = this.home.cache;
    const crossing = lasting.find(this.cacheOwner, ref);
    if (crossing < 0) return this.#locateInPage(ref, page, offset);
    this.bytes = lasting.bytes;
    return crossing;
  }

  stride(ref: number, key: string, from: number): number {
    return this.home.cache.strides.stride(this, this.cacheOwner, ref, key, from);
  }

  append(node: Uint8Array): number {
    if (this.#openBytes + node.length > PAGE_BYTES) this.#writeOpenPage();
    if (this.#openBytes === 0) {
      if (this.#openPage === 0) {
        this.#openPage = this.home.lastPage(this.vault.slot) + 1;
        this.home.opened(this);
      }
      if (this.#open.length <= node.length || this.#open.length < PAGE_BYTES) {
        this.#open = new Uint8Array(Math.max(PAGE_BYTES, 1 + node.length));
      }
      this.#open[this.#openBytes++] = PAGE_FORMAT;
    }
    const ref = this.#openPage * PAGE_SPAN + this.#openBytes;
    this.#open.set(node, this.#openBytes);
    this.#openBytes += node.length;
    return ref;
  }

  flush(): void {
    this.#writeOpenPage();
    this.#open = this.bytes = NO_PAGE;
    this.#openPage = 0;
  }

  /** A branch with a child in another page is cached alone: the rest of its page is mostly history. */
  #locateInPage(ref: number, page: number, offset: number): number {
    this.#makeRecent(page);
    const { bytes } = this.#recentRing;
    const node = this.#recentStart + offset;
    const { lasting } = this.home.cache;
    this.bytes = bytes;
    if (isLeaf(bytes, node) || !(crosses(bytes, node, 0, ref - offset) || crosses(bytes, node, 1, ref - offset))) {
      return node;
    }
    this.bytes = lasting.bytes;
    return lasting.add(this.cacheOwner, ref, bytes.subarray(node, endOf(bytes, node)));
  }

  /** The key of a page is below zero, apart from the refs of single nodes. */
  #makeRecent(page: number): void {
    const { passing, lasting, keepsPages } = this.home.cache;
    let ring = lasting;
    let start = lasting.find(this.cacheOwner, -page);
    if (start < 0) {
      start = passing.find(this.cacheOwner, -page);
      if (start < 0) start = passing.add(this.cacheOwner, -page, this.#read(page));
      if (!keepsPages || passing.ageAt(start) < ONE_USE_BYTES) ring = passing;
      else start = lasting.add(this.cacheOwner, -page, passing.entryAt(start));
    }
    this.#recentPage = page;
    this.#recentRing = ring;
    this.#recentStart = start;
    this.#recentWritten = ring.written;
  }

  #writeOpenPage(): void {
    if (this.#openBytes === 0) return;
    const plain = this.#open.subarray(0, this.#openBytes);
    this.home.write(this.vault.slot, this.#openPage, this.#sealer.seal(plain, this.#placeOf(this.#openPage)));
    this.home.cache.passing.add(this.cacheOwner, -this.#openPage, plain);
    this.#openPage++;
    this.#openBytes = 0;
  }

  #read(page: number): Uint8Array {
    const sealed = this.home.read(this.vault.slot, page);
    if (sealed === undefined) throw new DamagedStorageError(`Page ${page} of a vault's trie is missing.`);
    const plain = this.#sealer.open(sealed, this.#placeOf(page));
    if (plain[0] !== PAGE_FORMAT) {
      throw new DamagedStorageError(`A trie page has format ${plain[0]}, from a newer release. Upgrade Tallystick.`);
    }
    return plain;
  }

  #placeOf(page: number): string {
    return `trie ${this.vault.id} ${page}`;
  }
}

/** Whether a branch's child is in an earlier page. */
function crosses(bytes: Uint8Array, branch: number, side: number, pageRef: number): boolean {
  return !holdsLeaf(bytes, branch, side) && childRef(bytes, branch, side, 0) < pageRef;
}
