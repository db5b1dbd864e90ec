import type BetterSqlite3 from "better-sqlite3";
import { BoundedCache } from "./bounded-cache.js";
import type { VaultScope } from "./secrets.js";

const BLINDING_BYTES = 32;

/** What one block left under a key. A deletion keeps the version, so that the next one does not repeat it. */
export interface EntityRecord {
  readonly height: number;
  readonly version: number;
  readonly content: { readonly value: Uint8Array; readonly blinding: Uint8Array } | undefined;
}

const NEVER_SET: EntityRecord = { height: 0, version: 0, content: undefined };

type Row = [height: number, version: number, sealed: Buffer | null];

export class EntityStore {
  readonly #newest: BoundedCache<EntityRecord>;
  readonly #insert: BetterSqlite3.Statement<[number, string, ...Row]>;
  readonly #select: BetterSqlite3.Statement<[number, string, number], Row>;

  constructor(database: BetterSqlite3.Database, cacheBytes: number) {
    this.#newest = new BoundedCache(cacheBytes, ({ content }) => 500 + (content?.value.length ?? 0));
    this.#insert = database.prepare("INSERT OR REPLACE INTO ledger_entities VALUES (?, ?, ?, ?, ?)");
    this.#select = database.prepare(
      `SELECT height, version, sealed FROM ledger_entities
        WHERE slot = ? AND tag = ? AND height <= ? ORDER BY height DESC LIMIT 1`,
    );
    this.#select.raw();
  }

  newest(scope: VaultScope, key: string): EntityRecord {
    let record = this.#newest.get(scope.cachePrefix + key);
    if (record === undefined) {
      record = this.#read(scope, key, Number.MAX_SAFE_INTEGER);
      this.#newest.set(scope.cachePrefix + key, record);
    }
    return record;
  }

  at(scope: VaultScope, key: string, height: number): EntityRecord {
    const newest = this.newest(scope, key);
    return newest.height <= height ? newest : this.#read(scope, key, height);
  }

  put(scope: VaultScope, key: string, record: EntityRecord): void {
    const { height, version, content } = record;
    const tag = scope.secrets.tag("entity", key);
    const plaintext = content && joined(content.blinding, content.value);
    const sealed = plaintext ? scope.secrets.seal(plaintext, placeOf(tag, height, version)) : null;
    this.#insert.run(scope.slot, tag, height, version, sealed);
    this.#newest.set(scope.cachePrefix + key, { height, version, content: plaintext && split(plaintext) });
  }

  #read(scope: VaultScope, key: string, atHeight: number): EntityRecord {
    const tag = scope.secrets.tag("entity", key);
    const row = this.#select.get(scope.slot, tag, atHeight);
    if (row === undefined) return NEVER_SET;
    const [height, version, sealed] = row;
    const content = sealed === null ? undefined : split(scope.secrets.open(sealed, placeOf(tag, height, version)));
    return { height, version, content };
  }
}

/** A copy with memory of its own: a cached view would keep the whole log entry, or a shared pool, alive. */
function joined(blinding: Uint8Array, value: Uint8Array): Uint8Array {
  const bytes = new Uint8Array(BLINDING_BYTES + value.length);
  bytes.set(blinding);
  bytes.set(value, BLINDING_BYTES);
  return bytes;
}

function split(plaintext: Uint8Array): EntityRecord["content"] {
  return { blinding: plaintext.subarray(0, BLINDING_BYTES), value: plaintext.subarray(BLINDING_BYTES) };
}

function placeOf(tag: string, height: number, version: number): string {
  return `entity ${tag} ${height} ${version}`;
}
