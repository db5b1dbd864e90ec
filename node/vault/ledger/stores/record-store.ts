import type BetterSqlite3 from "better-sqlite3";
import type { Root } from "../../../../core/merkle/trie.js";
import type { VaultScope } from "./secrets.js";
import { type Kind, Kinds, type ShapeCount, ShapeCounts } from "./shapes.js";
import { requireFormat } from "./tables.js";

const FORMAT = 1;

/** A replacing import that has begun. Its generation is also its id. */
export interface Staging {
  generation: number;
  root: Root | undefined;
  touchedMs: number;
  counts: ShapeCounts;
}

/** What a vault keeps besides its blocks and rows. It changes with most writes, so it is saved once for each commit. */
export interface VaultRecord {
  objectCount: number;
  kinds: Kinds;
  counts: ShapeCounts;
  lastGeneration: number;
  staging: Staging | undefined;
  /** Generations that were staged and given up, whose rows are still to be deleted. */
  abandoned: number[];
}

type StoredRecord = Pick<VaultRecord, "objectCount" | "lastGeneration" | "abandoned"> & {
  kinds: Kind[];
  counts: ShapeCount[];
  staging?: Omit<Staging, "counts"> & { counts: ShapeCount[] };
};

const NEW_VAULT: StoredRecord = { objectCount: 0, kinds: [], counts: [], lastGeneration: 0, abandoned: [] };

export class RecordStore {
  readonly #select: BetterSqlite3.Statement<[number], { format: number; sealed: Buffer }>;
  readonly #upsert: BetterSqlite3.Statement<[number, Uint8Array]>;

  constructor(database: BetterSqlite3.Database) {
    this.#select = database.prepare("SELECT format, sealed FROM ledger_vaults WHERE slot = ? ORDER BY format DESC");
    this.#upsert = database.prepare(
      `INSERT INTO ledger_vaults VALUES (?, ${FORMAT}, ?) ON CONFLICT DO UPDATE SET sealed = excluded.sealed`,
    );
  }

  load(scope: VaultScope): VaultRecord | undefined {
    const row = this.#select.get(scope.slot);
    if (row === undefined) return undefined;
    requireFormat("This vault has", row.format, FORMAT);
    return revive(JSON.parse(scope.secrets.open(row.sealed, "record").toString()));
  }

  save(scope: VaultScope, record: VaultRecord): void {
    this.#upsert.run(scope.slot, scope.secrets.seal(JSON.stringify(record), "record"));
  }
}

export function newRecord(): VaultRecord {
  return revive(NEW_VAULT);
}

function revive(stored: StoredRecord): VaultRecord {
  return {
    objectCount: stored.objectCount,
    kinds: new Kinds(stored.kinds),
    counts: new ShapeCounts(stored.counts),
    lastGeneration: stored.lastGeneration,
    staging: stored.staging && { ...stored.staging, counts: new ShapeCounts(stored.staging.counts) },
    abandoned: [...stored.abandoned],
  };
}
