import type Database from "better-sqlite3";
import { type MasterKey, unwrap, wrap } from "../../storage/keyring.js";
import { DamagedStorageError } from "../../storage/sealing.js";
import type { CatalogRecord } from "./records.js";

interface Row {
  id: string;
  wrapped: Uint8Array;
}

/** The catalog as it is stored: each record wrapped with the shard's master key. */
export class CatalogTable {
  readonly #connection: Database.Database;
  readonly #insert: Database.Statement<[string, Uint8Array]>;
  readonly #delete: Database.Statement<[string]>;

  constructor(connection: Database.Database) {
    connection.exec("CREATE TABLE IF NOT EXISTS catalog (id TEXT PRIMARY KEY, wrapped BLOB NOT NULL) WITHOUT ROWID");
    this.#connection = connection;
    this.#insert = connection.prepare("INSERT OR REPLACE INTO catalog VALUES (?, ?)");
    this.#delete = connection.prepare("DELETE FROM catalog WHERE id = ?");
  }

  /** Organizations come first, since `org_` sorts before `tok_` and `vlt_`. */
  load(key: MasterKey): CatalogRecord[] {
    return this.#rows().map(({ id, wrapped }) => {
      const record = JSON.parse(Buffer.from(unwrap(key, wrapped)).toString()) as CatalogRecord;
      if (record.id !== id) throw new DamagedStorageError("A record of the catalog is in the place of another.");
      return record;
    });
  }

  store(key: MasterKey, record: CatalogRecord): void {
    this.#insert.run(record.id, wrap(key, Buffer.from(JSON.stringify(record))));
  }

  remove(id: string): void {
    this.#delete.run(id);
  }

  /**
   * Writes the table onto zeroed pages. Deleting a row zeroes only its present place, and not the copies that SQLite
   * left in other pages as it rebalanced them.
   */
  rewrite(): void {
    const rows = this.#rows();
    this.#connection.exec("DELETE FROM catalog");
    for (const { id, wrapped } of rows) this.#insert.run(id, wrapped);
  }

  #rows(): Row[] {
    return this.#connection.prepare<[], Row>("SELECT id, wrapped FROM catalog ORDER BY id").all();
  }
}
