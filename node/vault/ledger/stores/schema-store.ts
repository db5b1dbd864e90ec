import { hash } from "node:crypto";
import type BetterSqlite3 from "better-sqlite3";
import { TallystickError } from "../../../../core/errors.js";
import { LIMITS } from "../../../../core/limits.js";
import { compileSchema } from "../../../../core/schema/compile.js";
import { decodeSchema, encodeSchema } from "../../../../core/schema/encoding.js";
import type { Schema } from "../../../../core/schema/model.js";
import type { SchemaVersion } from "../../../../proto/generated/tallystick/v1/vault.js";
import { DamagedStorageError } from "../../../storage/sealing.js";
import { BoundedCache } from "./bounded-cache.js";
import type { VaultScope } from "./secrets.js";

/** A decoded schema and what the evaluator derives from it, for each byte of its encoding. */
const DECODED_BYTES_PER_BYTE = 40;

export interface CompiledSchema {
  readonly schema: Schema;
  readonly compiled: Uint8Array;
}

type VersionRow = Omit<SchemaVersion, "actor"> & { actor: Buffer };

/** Every version of each vault's schema: the source as it was deployed, and its compiled form. */
export class SchemaStore {
  readonly #cache: BoundedCache<CompiledSchema>;
  readonly #insert: BetterSqlite3.Statement<(number | Uint8Array)[]>;
  readonly #versions: BetterSqlite3.Statement<[number, number, number], VersionRow>;
  readonly #columns: Record<"compiled" | "source", BetterSqlite3.Statement<[number, number], Buffer>>;

  constructor(database: BetterSqlite3.Database, cacheBytes: number) {
    const select = (column: string) =>
      database.prepare<[number, number], Buffer>(`SELECT ${column} FROM ledger_schemas WHERE slot = ? AND version = ?`);
    this.#cache = new BoundedCache(cacheBytes, ({ compiled }) => compiled.length * DECODED_BYTES_PER_BYTE);
    this.#insert = database.prepare("INSERT INTO ledger_schemas VALUES (?, ?, ?, ?, ?, ?, ?, ?)");
    this.#versions = database.prepare(
      `SELECT version, height, time_ms AS timeMs, restores, actor FROM ledger_schemas
        WHERE slot = ? AND version BETWEEN ? AND ? ORDER BY version`,
    );
    this.#columns = { compiled: select("compiled").pluck(), source: select("source").pluck() };
  }

  add(scope: VaultScope, about: SchemaVersion, source: string, compiled: Uint8Array): void {
    const { version, height, timeMs, restores, actor } = about;
    const seal = (value: Uint8Array | string, column: string) => scope.secrets.seal(value, placeOf(version, column));
    const sealed = [seal(actor, "actor"), seal(compiled, "compiled"), seal(source, "source")];
    this.#insert.run(scope.slot, version, height, timeMs, restores, ...sealed);
  }

  versions(scope: VaultScope, first: number, last: number): SchemaVersion[] {
    return this.#versions.all(scope.slot, first, last).map((row) => ({
      ...row,
      actor: scope.secrets.open(row.actor, placeOf(row.version, "actor")).toString(),
    }));
  }

  source(scope: VaultScope, version: number): string {
    return this.#open(scope, version, "source").toString();
  }

  compiled(scope: VaultScope, version: number): CompiledSchema {
    return this.#cached(scope.cachePrefix + version, () => this.#open(scope, version, "compiled"));
  }

  /** For a schema that is not deployed yet. A simulation sends the same one with each question. */
  compile(scope: VaultScope, source: string): CompiledSchema {
    if (Buffer.byteLength(source) > LIMITS.schemaBytes) {
      throw new TallystickError("LimitExceeded", `A schema may have at most ${LIMITS.schemaBytes} bytes. Shorten it.`);
    }
    return this.#cached(scope.cachePrefix + hash("sha256", source), () => encodeSchema(compileSchema(source)));
  }

  #cached(key: string, load: () => Uint8Array): CompiledSchema {
    let entry = this.#cache.get(key);
    if (entry === undefined) {
      const compiled = load();
      entry = { schema: decodeSchema(compiled), compiled };
      this.#cache.set(key, entry);
    }
    return entry;
  }

  #open(scope: VaultScope, version: number, column: "compiled" | "source"): Buffer {
    const sealed = this.#columns[column].get(scope.slot, version);
    if (sealed === undefined) throw new DamagedStorageError(`Schema version ${version} is missing from storage.`);
    return scope.secrets.open(sealed, placeOf(version, column));
  }
}

function placeOf(version: number, column: string): string {
  return `schema ${version} ${column}`;
}
