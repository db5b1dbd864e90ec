import type BetterSqlite3 from "better-sqlite3";
import { DamagedStorageError } from "../../../storage/sealing.js";

const FORMAT = 1;

/** A table whose first column is `slot`, followed by `key` (unique within a slot) and `values`. */
export interface VaultTable {
  name: string;
  key: readonly string[];
  values: readonly string[];
}

const EDGE_KEY = ["generation", "kind", "resource", "subject"];

/** The vault's own record comes last, so that a copy which was cut short lacks it. */
export const VAULT_TABLES: readonly VaultTable[] = [
  {
    name: "ledger_blocks",
    key: ["height"],
    values: ["time_ms", "schema_version", "generation", "root_ref", "header", "log_hashes", "sealed"],
  },
  {
    name: "ledger_schemas",
    key: ["version"],
    values: ["height", "time_ms", "restores", "actor", "compiled", "source"],
  },
  { name: "ledger_objects", key: ["tag"], values: ["number"] },
  { name: "ledger_names", key: ["first_number"], values: ["sealed"] },
  { name: "ledger_edges", key: EDGE_KEY, values: ["since", "terms"] },
  { name: "ledger_ended_edges", key: [...EDGE_KEY, "since"], values: ["until", "terms"] },
  { name: "ledger_entities", key: ["tag", "height"], values: ["version", "sealed"] },
  { name: "ledger_requests", key: ["tag"], values: ["time_ms", "payload", "response"] },
  { name: "ledger_vaults", key: ["format"], values: ["sealed"] },
];

// Tenant text is in the sealed columns only: sealed, actor, compiled, source and terms. Tables with large values
// keep a rowid, so that their keys stay dense.
const DEFINITIONS = `
  CREATE TABLE ledger_vaults (slot INTEGER, format INTEGER, sealed BLOB, UNIQUE (slot, format));
  CREATE TABLE ledger_blocks (
    slot INTEGER, height INTEGER, time_ms INTEGER, schema_version INTEGER, generation INTEGER, root_ref INTEGER,
    header BLOB, log_hashes BLOB, sealed BLOB, UNIQUE (slot, height));
  CREATE TABLE ledger_schemas (
    slot INTEGER, version INTEGER, height INTEGER, time_ms INTEGER, restores INTEGER,
    actor BLOB, compiled BLOB, source BLOB, UNIQUE (slot, version));
  CREATE TABLE ledger_objects (slot INTEGER, tag TEXT, number INTEGER, PRIMARY KEY (slot, tag)) WITHOUT ROWID;
  CREATE TABLE ledger_names (slot INTEGER, first_number INTEGER, sealed BLOB, UNIQUE (slot, first_number));
  CREATE TABLE ledger_edges (
    slot INTEGER, generation INTEGER, kind INTEGER, resource INTEGER, subject INTEGER, since INTEGER, terms BLOB,
    PRIMARY KEY (slot, generation, kind, resource, subject)) WITHOUT ROWID;
  CREATE INDEX ledger_edges_by_subject ON ledger_edges (slot, generation, kind, subject, resource, since);
  CREATE TABLE ledger_ended_edges (
    slot INTEGER, generation INTEGER, kind INTEGER, resource INTEGER, subject INTEGER, since INTEGER, until INTEGER,
    terms BLOB, PRIMARY KEY (slot, generation, kind, resource, subject, since)) WITHOUT ROWID;
  CREATE INDEX ledger_ended_edges_by_subject ON ledger_ended_edges (slot, generation, kind, subject, resource, since);
  CREATE TABLE ledger_entities (
    slot INTEGER, tag TEXT, height INTEGER, version INTEGER, sealed BLOB, UNIQUE (slot, tag, height));
  CREATE TABLE ledger_requests (
    slot INTEGER, tag TEXT, time_ms INTEGER, payload TEXT, response BLOB, PRIMARY KEY (slot, tag)) WITHOUT ROWID;
  CREATE INDEX ledger_requests_by_time ON ledger_requests (slot, time_ms);
  INSERT INTO ledger_format VALUES (${FORMAT});
`;

export function createTables(database: BetterSqlite3.Database): void {
  database.transaction(() => {
    database.exec("CREATE TABLE IF NOT EXISTS ledger_format (format INTEGER)");
    const format = database.prepare<[], number>("SELECT format FROM ledger_format").pluck().get();
    if (format === undefined) database.exec(DEFINITIONS);
    else requireFormat("The ledgers in this database have", format, FORMAT);
  })();
}

export function requireFormat(subject: string, found: number, known: number): void {
  if (found === known) return;
  throw new DamagedStorageError(
    `${subject} format ${found}, and this release reads format ${known}. Upgrade Tallystick, or restore a backup.`,
  );
}
