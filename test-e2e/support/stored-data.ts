import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import Database from "better-sqlite3";

const SAMPLE_BYTES = 24;

export function filesUnder(directory: string): string[] {
  const entries = readdirSync(directory, { recursive: true, withFileTypes: true });
  return entries.filter((entry) => entry.isFile()).map((entry) => join(entry.parentPath, entry.name));
}

/** Every byte under a directory. A file that a running node removes meanwhile is left out. */
export function bytesUnder(directory: string): Buffer {
  const names = readdirSync(directory, { recursive: true, encoding: "utf8" });
  // Pages move from a journal into its database, so in this order none is missed on its way.
  const journalsFirst = names.toSorted((one, other) => Number(other.endsWith("-wal")) - Number(one.endsWith("-wal")));
  const contents = journalsFirst.map((name) => {
    try {
      return readFileSync(join(directory, name));
    } catch {
      return Buffer.alloc(0);
    }
  });
  return Buffer.concat(contents);
}

/** Those of the needles that are in the haystack, as text or in hexadecimal. */
export function found(haystack: Buffer, needles: readonly (string | Buffer)[]): string[] {
  return needles
    .filter((needle) => haystack.includes(needle))
    .map((needle) => (typeof needle === "string" ? needle : needle.toString("hex")));
}

export function shardFile(dataDirectory: string): string {
  const directory = join(dataDirectory, "shards");
  return join(directory, readdirSync(directory).find((name) => name.endsWith(".db"))!);
}

/** Runs a query on a copy of one of a running node's SQLite files. It may throw if the node writes meanwhile. */
export function queryCopy<Value>(path: string, query: string): Value[] {
  const scratch = mkdtempSync(join(tmpdir(), "tallystick-copy-"));
  try {
    for (const suffix of ["", "-wal"]) cpSync(path + suffix, join(scratch, `copy.db${suffix}`));
    const database = new Database(join(scratch, "copy.db"));
    try {
      return database.prepare<[], Value>(query).pluck().all();
    } finally {
      database.close();
    }
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

/** Pieces of the newest vault's rows as this replica sealed them. Every other replica has other ciphertext. */
export function sealedSamples(dataDirectory: string): Buffer[] {
  const newest = "slot = (SELECT max(slot) FROM ledger_vaults)";
  const tables = ["ledger_blocks", "ledger_entities"].map((table) => `SELECT sealed FROM ${table} WHERE ${newest}`);
  const values = queryCopy<Buffer>(shardFile(dataDirectory), tables.join(" UNION ALL "));
  return values.map((value) => value.subarray(SAMPLE_BYTES, 2 * SAMPLE_BYTES));
}
