import type { Database } from "better-sqlite3";
import { Reader, Writer } from "../../core/merkle/encoding.js";
import type { NodeStore } from "../../core/merkle/trie.js";
import { DamagedStorageError } from "./sealing.js";
import { TrieCache } from "./trie-cache.js";
import { NewestTrie } from "./trie-resources.js";
import { PAGE_BYTES, PagedStore, type PageHome, type PageOwner } from "./trie-store.js";

const EXPORT_FORMAT = 1;
const EXPORT_CHUNK_BYTES = 1024 * 1024;
const ERASED_PAGES_PER_CALL = 1000;
const PAGE_ID = "(? << 32) + CAST(? AS INTEGER)";
const IN_SLOT_AFTER = "id > (@slot << 32) + CAST(@after AS INTEGER) AND id < (@slot + 1) << 32";

interface SlotRange {
  slot: number;
  after: number;
}

/** The trie pages of every vault in one shard's database. It writes inside its caller's transaction. */
export class TriePages {
  readonly #cache: TrieCache;
  readonly #home: PageHome;
  readonly #stores = new Map<number, PagedStore>();
  readonly #unflushed = new Set<PagedStore>();
  readonly #sql: ReturnType<typeof prepare>;
  #pendingBytes = 0;

  constructor(database: Database, options: { cacheBytes: number }) {
    const sql = prepare(database);
    this.#sql = sql;
    this.#cache = new TrieCache(options.cacheBytes);
    this.#home = {
      cache: this.#cache,
      read: (slot, page) => sql.read.get(slot, page),
      write: (slot, page, sealed) => {
        sql.write.run(slot, page, sealed);
        this.#pendingBytes += sealed.length;
      },
      lastPage: (slot) => sql.last.get({ slot, after: 0 }) ?? 0,
      opened: (store) => this.#unflushed.add(store),
    };
  }

  open(vault: PageOwner): NodeStore {
    let store = this.#stores.get(vault.slot);
    if (store === undefined) {
      store = new PagedStore(this.#home, vault, this.#cache.newOwner());
      this.#stores.set(vault.slot, store);
    }
    return store;
  }

  /** A faster way to read the newest state of a vault, where no proof is needed. Keep it for as long as the store. */
  newest(store: NodeStore): NewestTrie {
    return new NewestTrie(store, this.#cache);
  }

  /** Lets go of an idle vault's key and buffers. Its store must not be written to again. */
  close(slot: number): void {
    this.#stores.get(slot)?.flush();
    this.#forget(slot);
  }

  /** Must come before each commit, or a stored root could point into a page that was never written. */
  flush(): void {
    for (const store of this.#unflushed) store.flush();
    this.#unflushed.clear();
    this.#pendingBytes = 0;
  }

  /** About how much the next commit will have to write. */
  pendingBytes(): number {
    return this.#pendingBytes + this.#unflushed.size * PAGE_BYTES;
  }

  /** A vault's pages, still sealed. No statement stays open between chunks. */
  *exportRows(slot: number): Generator<Uint8Array, void, void> {
    this.#stores.get(slot)?.flush();
    for (let after = 0; ; ) {
      const chunk = new Writer().byte(EXPORT_FORMAT);
      for (const { page, sealed } of this.#sql.scan.iterate({ slot, after })) {
        chunk.number(page).bytes(sealed);
        after = page;
        if (chunk.length >= EXPORT_CHUNK_BYTES) break;
      }
      if (chunk.length === 1) return;
      yield chunk.toBytes();
    }
  }

  importRows(slot: number, chunk: Uint8Array): void {
    this.#forget(slot);
    for (const { page, sealed } of pagesIn(chunk)) this.#home.write(slot, page, sealed);
  }

  /** Deletes some of a vault's pages, and tells whether none is left. */
  erase(slot: number): boolean {
    this.#forget(slot);
    return this.#sql.erase.run({ slot, after: 0 }).changes < ERASED_PAGES_PER_CALL;
  }

  #forget(slot: number): void {
    const store = this.#stores.get(slot);
    if (store !== undefined) this.#unflushed.delete(store);
    this.#stores.delete(slot);
  }
}

function prepare(database: Database) {
  database.exec("CREATE TABLE IF NOT EXISTS trie_pages (id INTEGER PRIMARY KEY, sealed BLOB NOT NULL) STRICT");
  const inSlot = `FROM trie_pages WHERE ${IN_SLOT_AFTER}`;
  return {
    read: database.prepare<[number, number], Buffer>(`SELECT sealed FROM trie_pages WHERE id = ${PAGE_ID}`).pluck(),
    write: database.prepare<[number, number, Uint8Array]>(`INSERT OR REPLACE INTO trie_pages VALUES (${PAGE_ID}, ?)`),
    last: database.prepare<SlotRange, number>(`SELECT id & 0xffffffff ${inSlot} ORDER BY id DESC LIMIT 1`).pluck(),
    scan: database.prepare<SlotRange, { page: number; sealed: Buffer }>(
      `SELECT id & 0xffffffff AS page, sealed ${inSlot} ORDER BY id`,
    ),
    erase: database.prepare<SlotRange>(
      `DELETE FROM trie_pages WHERE id IN (SELECT id ${inSlot} LIMIT ${ERASED_PAGES_PER_CALL})`,
    ),
  };
}

function pagesIn(chunk: Uint8Array): { page: number; sealed: Uint8Array }[] {
  const input = new Reader(chunk, "chunk of trie pages");
  const pages = [];
  try {
    input.version(EXPORT_FORMAT);
    while (!input.done) {
      const page = input.number();
      // A larger number would land among the pages of another vault.
      if (page === 0 || page >= 2 ** 32) throw input.malformed("a page number is out of range");
      pages.push({ page, sealed: input.bytes() });
    }
  } catch (cause) {
    throw new DamagedStorageError((cause as Error).message, { cause });
  }
  return pages;
}
