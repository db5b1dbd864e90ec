import { BinaryReader, BinaryWriter } from "@bufbuild/protobuf/wire";
import type BetterSqlite3 from "better-sqlite3";
import { DamagedStorageError } from "../../../storage/sealing.js";
import { requireFormat, type VaultTable } from "./tables.js";

const FORMAT = 1;
const CHUNK_BYTES = 1024 * 1024;
const ROWS_PER_ERASURE = 2000;
const [NULL, SMALL_NUMBER, NUMBER, TEXT, BYTES] = [0, 1, 2, 3, 4];

type Value = null | number | string | Uint8Array;

/** Copies and deletes a vault's rows without its keys. A chunk is a format, a table's name, and that table's rows. */
export class RowTransfer {
  readonly #database: BetterSqlite3.Database;
  readonly #tables: readonly VaultTable[];

  constructor(database: BetterSqlite3.Database, tables: readonly VaultTable[]) {
    this.#database = database;
    this.#tables = tables;
  }

  *export(slot: number): Generator<Uint8Array, void, void> {
    for (const table of this.#tables) {
      let after: Value[] | undefined;
      do {
        const chunk = this.#readChunk(table, slot, after);
        if (chunk.bytes !== undefined) yield chunk.bytes;
        after = chunk.after;
      } while (after !== undefined);
    }
  }

  /** Importing a chunk again changes nothing. */
  import(slot: number, chunk: Uint8Array): void {
    const reader = new BinaryReader(chunk);
    requireFormat("A vault's rows have", reader.uint32(), FORMAT);
    const name = reader.string();
    const table = this.#tables.find((candidate) => candidate.name === name);
    if (table === undefined) throw new DamagedStorageError("A vault's rows name a table that this release lacks.");
    const columns = [...table.key, ...table.values];
    const insert = this.#database.prepare(
      `INSERT OR REPLACE INTO ${table.name} (slot, ${columns.join()}) VALUES (?${",?".repeat(columns.length)})`,
    );
    while (reader.pos < reader.len) {
      const row = columns.map(() => readValue(reader));
      insert.run(slot, ...row);
    }
  }

  /** Deletes a bounded number of rows, and tells whether none is left. */
  erase(slot: number): boolean {
    let budget = ROWS_PER_ERASURE;
    for (const { name, key } of this.#tables) {
      const columns = ["slot", ...key].join();
      const some = `SELECT ${columns} FROM ${name} WHERE slot = ? LIMIT ?`;
      budget -= this.#database.prepare(`DELETE FROM ${name} WHERE (${columns}) IN (${some})`).run(slot, budget).changes;
      if (budget === 0) return false;
    }
    return true;
  }

  /** No statement stays open between chunks, since the connection has other work meanwhile. */
  #readChunk(table: VaultTable, slot: number, after: Value[] | undefined): { bytes?: Uint8Array; after?: Value[] } {
    const key = table.key.join();
    const resume = after === undefined ? "" : `AND (${key}) > (${table.key.map(() => "?").join()})`;
    const select = this.#database.prepare<Value[], Value[]>(
      `SELECT ${key}, ${table.values.join()} FROM ${table.name} WHERE slot = ? ${resume} ORDER BY ${key}`,
    );
    const writer = new BinaryWriter().uint32(FORMAT).string(table.name);
    let bytes = 0;
    for (const row of select.raw().iterate(slot, ...(after ?? []))) {
      for (const value of row) bytes += writeValue(writer, value);
      if (bytes >= CHUNK_BYTES) return { bytes: writer.finish(), after: row.slice(0, table.key.length) };
    }
    return bytes === 0 ? {} : { bytes: writer.finish() };
  }
}

/** Returns about how many bytes it wrote. */
function writeValue(writer: BinaryWriter, value: Value): number {
  if (value === null) writer.uint32(NULL);
  else if (typeof value === "string") writer.uint32(TEXT).string(value);
  else if (typeof value !== "number") writer.uint32(BYTES).bytes(value);
  else if (value === value >>> 0) writer.uint32(SMALL_NUMBER).uint32(value);
  else writer.uint32(NUMBER).double(value);
  return value === null || typeof value === "number" ? 8 : 4 + value.length;
}

function readValue(reader: BinaryReader): Value {
  const type = reader.uint32();
  if (type === NULL) return null;
  if (type === SMALL_NUMBER) return reader.uint32();
  if (type === NUMBER) return reader.double();
  if (type === TEXT) return reader.string();
  if (type === BYTES) return reader.bytes();
  throw new DamagedStorageError("A vault's rows hold a value of an unknown type.");
}
