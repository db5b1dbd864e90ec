import type BetterSqlite3 from "better-sqlite3";
import type { VaultScope } from "./secrets.js";

const FIRST_BATCH_ROWS = 8;
const LARGEST_BATCH_ROWS = 512;
const FOREVER = Number.MAX_SAFE_INTEGER;

/** A relationship in numbers. Each replacing import starts a generation; a kind stands for its types and relations. */
export interface EdgeKey {
  generation: number;
  kind: number;
  resource: number;
  subject: number;
}

export interface EdgeRow extends EdgeKey {
  /** The height of the block that wrote it. */
  since: number;
  /** Its condition and expiry, sealed, if it has either. */
  terms: Uint8Array | null;
}

/** The edges of one kind that were stored at one height, ordered by one end and then by the other. */
export interface EdgeRange {
  generation: number;
  kind: number;
  height: number;
  by: "resource" | "subject";
  /** The first edge to consider: the number of the end in `by`, then of the other. */
  from: readonly [number, number];
  /** Only edges whose end in `by` is the one in `from`. */
  oneEnd: boolean;
}

type KeyParameters = [slot: number, generation: number, kind: number, resource: number, subject: number];
type RangeRow = [first: number, second: number, since: number, until: number, terms: Uint8Array | null];
type RangeStatement = BetterSqlite3.Statement<number[], RangeRow>;

const KEY = "slot = ? AND generation = ? AND kind = ? AND resource = ? AND subject = ?";

/** Relationships indexed from both ends. Those that have ended are kept apart, so that they never slow the present. */
export class EdgeStore {
  readonly #insert: BetterSqlite3.Statement<[...KeyParameters, number, Uint8Array | null]>;
  readonly #select: BetterSqlite3.Statement<KeyParameters, Pick<EdgeRow, "since" | "terms">>;
  readonly #delete: BetterSqlite3.Statement<KeyParameters>;
  readonly #insertEnded: BetterSqlite3.Statement<[...KeyParameters, number, number, Uint8Array | null]>;
  readonly #discard: BetterSqlite3.Statement<[number, number, number]>;
  readonly #ranges: Record<EdgeRange["by"], { present: RangeStatement; past: RangeStatement }>;

  constructor(database: BetterSqlite3.Database) {
    this.#insert = database.prepare("INSERT OR IGNORE INTO ledger_edges VALUES (?, ?, ?, ?, ?, ?, ?)");
    this.#select = database.prepare(`SELECT since, terms FROM ledger_edges WHERE ${KEY}`);
    this.#delete = database.prepare(`DELETE FROM ledger_edges WHERE ${KEY}`);
    this.#insertEnded = database.prepare("INSERT INTO ledger_ended_edges VALUES (?, ?, ?, ?, ?, ?, ?, ?)");
    this.#discard = database.prepare(
      `DELETE FROM ledger_edges WHERE (slot, generation, kind, resource, subject) IN
        (SELECT slot, generation, kind, resource, subject FROM ledger_edges WHERE slot = ? AND generation = ? LIMIT ?)`,
    );
    this.#ranges = {
      resource: prepareRanges(database, "resource", "subject"),
      subject: prepareRanges(database, "subject", "resource"),
    };
  }

  find(scope: VaultScope, key: EdgeKey): EdgeRow | undefined {
    const row = this.#select.get(scope.slot, key.generation, key.kind, key.resource, key.subject);
    return row && { ...key, ...row };
  }

  /** Returns false, and changes nothing, if such an edge is stored. */
  add(scope: VaultScope, row: EdgeRow): boolean {
    const { generation, kind, resource, subject, since, terms } = row;
    return this.#insert.run(scope.slot, generation, kind, resource, subject, since, terms).changes === 1;
  }

  end(scope: VaultScope, row: EdgeRow, height: number): void {
    const { generation, kind, resource, subject, since, terms } = row;
    this.#delete.run(scope.slot, generation, kind, resource, subject);
    if (since < height) this.#insertEnded.run(scope.slot, generation, kind, resource, subject, since, height, terms);
  }

  /** Deletes some rows of a generation that was never committed, and tells whether none is left. */
  discard(scope: VaultScope, generation: number, limit: number): boolean {
    return this.#discard.run(scope.slot, generation, limit).changes < limit;
  }

  /**
   * Reads in batches, with `undefined` between them, and holds no statement open, so blocks may be applied while it
   * pauses. `newestHeight` is asked before each batch for that reason.
   */
  *range(scope: VaultScope, range: EdgeRange, newestHeight: () => number): Generator<EdgeRow | undefined, void, void> {
    const { generation, kind, height, by } = range;
    const last = range.oneEnd ? range.from[0] : FOREVER;
    let after = [...range.from, -1];
    for (let limit = FIRST_BATCH_ROWS; ; limit = Math.min(limit * 4, LARGEST_BATCH_ROWS)) {
      const bounds = [scope.slot, generation, kind, ...after, last];
      const rows =
        height < newestHeight()
          ? this.#ranges[by].past.all(...bounds, ...bounds, limit)
          : this.#ranges[by].present.all(...bounds, limit);
      for (const [first, second, since, until, terms] of rows) {
        after = [first, second, since];
        if (since > height || until <= height) continue;
        if (by === "resource") yield { generation, kind, resource: first, subject: second, since, terms };
        else yield { generation, kind, resource: second, subject: first, since, terms };
      }
      if (rows.length < limit) return;
      yield;
    }
  }
}

/** Heights are compared by the caller, not here, so that a batch is bounded by the rows read and not those kept. */
function prepareRanges(database: BetterSqlite3.Database, first: string, second: string) {
  const where = `slot = ? AND generation = ? AND kind = ? AND (${first}, ${second}, since) > (?, ?, ?) AND ${first} <= ?`;
  const present = `SELECT ${first}, ${second}, since, ${FOREVER}, terms FROM ledger_edges WHERE ${where}`;
  const ended = `SELECT ${first}, ${second}, since, until, terms FROM ledger_ended_edges WHERE ${where}`;
  // With a bare parameter as its limit, SQLite plans a statement anew for each call.
  const prepare = (select: string) => database.prepare<number[], RangeRow>(`${select} ORDER BY 1, 2, 3 LIMIT ? + 0`);
  return { present: prepare(present).raw(), past: prepare(`${present} UNION ALL ${ended}`).raw() };
}
