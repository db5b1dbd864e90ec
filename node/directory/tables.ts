import { crc32 } from "node:zlib";
import type { Change, DirectoryState, OrganizationRecord, Records, Table } from "./records.js";

const TABLES = [
  "cluster",
  "nodes",
  "removals",
  "regions",
  "shards",
  "organizations",
  "sagas",
  "tokens",
  "backups",
] as const satisfies readonly Table[];
const BUCKETS = 128;

type Rows = { [Name in Table]: Map<string, Records[Name]> };

/** Changes that apply only if nothing that they were decided on has changed since. */
export interface Transaction {
  revision: number;
  /** Whole tables, and buckets of keys. */
  reads: string[];
  changes: readonly Change[];
}

export interface TablesImage {
  revision: number;
  changedAt: [string, number][];
  rows: Change[];
}

/** The directory's rows, with optimistic transactions. Deterministic, and free of I/O. */
export class Tables implements DirectoryState {
  readonly cluster: Rows["cluster"] = new Map();
  readonly nodes: Rows["nodes"] = new Map();
  readonly removals: Rows["removals"] = new Map();
  readonly regions: Rows["regions"] = new Map();
  readonly shards: Rows["shards"] = new Map();
  readonly organizations: Rows["organizations"] = new Map();
  readonly sagas: Rows["sagas"] = new Map();
  readonly tokens: Rows["tokens"] = new Map();
  readonly backups: Rows["backups"] = new Map();
  revision = 0;
  readonly #byNameHash = new Map<string, OrganizationRecord>();
  /** The revision that last changed each table and bucket. Buckets keep this bounded however many rows are deleted. */
  #changedAt = new Map<string, number>();

  organizationByNameHash(nameHash: string): OrganizationRecord | undefined {
    return this.#byNameHash.get(nameHash);
  }

  /** Runs `decide`, and notes what it read. */
  prepare(decide: (state: DirectoryState) => readonly Change[]): Transaction {
    const reads = new Set<string>();
    const watched = TABLES.map((table) => [table, watch(table, this[table], reads)]);
    const changes = decide({
      ...(Object.fromEntries(watched) as Rows),
      revision: this.revision,
      organizationByNameHash: (nameHash) => {
        reads.add(bucketOf("names", nameHash));
        return this.organizationByNameHash(nameHash);
      },
    });
    return { revision: this.revision, reads: [...reads], changes };
  }

  /** Returns the new revision, or zero if another transaction came in between. */
  commit({ revision, reads, changes }: Transaction): number {
    if (reads.some((read) => (this.#changedAt.get(read) ?? 0) > revision)) return 0;
    this.revision++;
    for (const change of changes) {
      for (const place of this.#write(change)) this.#changedAt.set(place, this.revision);
    }
    return this.revision;
  }

  image(): TablesImage {
    return { revision: this.revision, changedAt: [...this.#changedAt], rows: rowsOf(this, TABLES) };
  }

  load(image: TablesImage): void {
    for (const table of TABLES) this[table].clear();
    this.#byNameHash.clear();
    for (const row of image.rows) this.#write(row);
    this.revision = image.revision;
    this.#changedAt = new Map(image.changedAt);
  }

  /** Returns the places that it changed. */
  #write(change: Change): string[] {
    const places = [change.table, bucketOf(change.table, change.key)];
    if (change.table === "organizations") {
      const old = this.organizations.get(change.key);
      if (old !== undefined && this.#byNameHash.get(old.nameHash) === old) this.#byNameHash.delete(old.nameHash);
      if (change.value !== undefined) this.#byNameHash.set(change.value.nameHash, change.value);
      for (const row of [old, change.value]) if (row !== undefined) places.push(bucketOf("names", row.nameHash));
    }
    const rows: Map<string, unknown> = this[change.table];
    if (change.value === undefined) rows.delete(change.key);
    else rows.set(change.key, change.value);
    return places;
  }
}

/** The changes that would fill empty tables with these rows. */
export function rowsOf(state: DirectoryState, tables: readonly Table[]): Change[] {
  return tables.flatMap((table) => [...state[table]].map(([key, value]) => ({ table, key, value }) as Change));
}

function bucketOf(table: string, key: string): string {
  return `${table}/${crc32(key) % BUCKETS}`;
}

/** A look at one key reads its bucket; anything else reads the whole table. */
function watch(table: Table, rows: ReadonlyMap<string, unknown>, reads: Set<string>): ReadonlyMap<string, unknown> {
  return new Proxy(rows, {
    get(target, property) {
      if (property === "get" || property === "has") {
        return (key: string) => {
          reads.add(bucketOf(table, key));
          return target[property](key);
        };
      }
      reads.add(table);
      const member = Reflect.get(target, property);
      return typeof member === "function" ? member.bind(target) : member;
    },
  });
}
