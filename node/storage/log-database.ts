import { randomBytes } from "node:crypto";
import { crc32 } from "node:zlib";
import Database from "better-sqlite3";
import { TallystickError } from "../../core/errors.js";
import type { GroupId, NodeId } from "../cluster/group.js";
import {
  type DurableState,
  type Entry,
  emptyReplica,
  type LogWrite,
  type StoredReplica,
  sizeOf,
  tombstoneOf,
} from "../raft/stored.js";

const FORMAT_VERSION = 1;
/** How many trimmed entries one write deletes, so that trimming never holds up a commit for long. */
const SWEEP_ENTRIES = 256;
/** Entries are appended and seldom read back, so a larger cache would only fill with pages that nobody wants. */
const CACHE_KIB = 2048;
const MAX_INDEX = 2 ** 44 - 1;

// An entry's key is its group's slot, then its index: one B-tree, in which each group appends to one page.
const SCHEMA = `
  CREATE TABLE node (id TEXT NOT NULL) STRICT;
  CREATE TABLE groups (
    slot INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, destroyed INTEGER NOT NULL, state TEXT NOT NULL) STRICT;
  CREATE TABLE entries (
    key INTEGER PRIMARY KEY, term INTEGER NOT NULL, time_ms REAL NOT NULL, membership TEXT,
    checksum INTEGER NOT NULL, data BLOB NOT NULL) STRICT;`;
const IN_RANGE = "key BETWEEN (@slot << 44 | @fromIndex) AND (@slot << 44 | @toIndex)";

interface Range {
  slot: number;
  fromIndex: number;
  toIndex: number;
}

type GroupRow = { slot: number; destroyed: number; state: string };
type OutlineRow = { position: number; term: number; membership: string | null };
type EntryRow = OutlineRow & { timeMs: number; checksum: number; data: Uint8Array };

/** The Raft logs of all of a node's groups, in one SQLite file. Synchronous: only the log worker uses it. */
export class LogDatabase {
  readonly nodeId: NodeId;
  private readonly database: Database.Database;
  private readonly statements: ReturnType<typeof prepare>;
  private readonly slots = new Map<GroupId, { slot: number; sweptIndex: number; lastIndex: number }>();
  private erasureDue = false;

  constructor(path: string) {
    this.database = new Database(path, { timeout: 0 });
    try {
      // Held until the process ends, however it ends: this is the lock on the data directory.
      this.database.pragma("locking_mode = EXCLUSIVE");
      this.database.pragma("journal_mode = WAL");
      this.database.pragma("synchronous = FULL");
      this.database.pragma("fullfsync = ON");
      this.database.pragma("secure_delete = ON");
      this.database.pragma(`cache_size = -${CACHE_KIB}`);
      this.database.pragma("journal_size_limit = 16777216");
      this.database.transaction(() => this.initialize(path)).exclusive();
      this.statements = prepare(this.database);
      this.nodeId = this.database.prepare<[], NodeId>("SELECT id FROM node").pluck().get() as NodeId;
    } catch (error) {
      this.database.close();
      throw error;
    }
  }

  groups(): GroupId[] {
    return this.database.prepare<[], GroupId>("SELECT id FROM groups WHERE NOT destroyed ORDER BY slot").pluck().all();
  }

  /** Runs the changes as one transaction, with one fsync. */
  commit(changes: () => void): void {
    this.statements.begin.run();
    changes();
    this.statements.commit.run();
    // Deleted rows are zeroed in the database, but older copies of their pages remain in the write-ahead log.
    if (this.erasureDue) this.database.pragma("wal_checkpoint(TRUNCATE)");
    this.erasureDue = false;
  }

  load(group: GroupId): StoredReplica {
    const row = this.statements.group.get(group);
    if (!row) return emptyReplica();
    const state: DurableState = JSON.parse(row.state);
    const replica: StoredReplica = { state, lastIndex: state.base.index, termStarts: [], membershipChanges: [] };
    const range = { slot: row.slot, fromIndex: state.base.index + 1, toIndex: MAX_INDEX };
    for (const { position: index, term, membership } of this.statements.outline.iterate(range)) {
      if (index !== ++replica.lastIndex) throw damaged(group, replica.lastIndex);
      if (term !== replica.termStarts.at(-1)?.term) replica.termStarts.push({ index, term });
      if (membership !== null) replica.membershipChanges.push({ index, membership: JSON.parse(membership) });
    }
    if (state.commitIndex > replica.lastIndex) throw damaged(group, replica.lastIndex + 1);
    return replica;
  }

  write(group: GroupId, { state, fromIndex, entries, erase }: LogWrite): void {
    const { statements } = this;
    const known = this.slotOf(group);
    const { slot } = known;
    statements.saveState.run(0, JSON.stringify(state), slot);
    if (fromIndex <= known.lastIndex) statements.remove.run({ slot, fromIndex, toIndex: MAX_INDEX });
    for (const { index, term, timeMs, membership, data } of entries) {
      statements.insert.run(
        slot,
        index,
        term,
        timeMs,
        membership ? JSON.stringify(membership) : null,
        crc32(data),
        data,
      );
    }
    known.lastIndex = fromIndex + entries.length - 1;
    if (erase || known.sweptIndex < state.base.index) {
      const oldest = statements.oldest.get({ slot, fromIndex: 0, toIndex: state.base.index }) ?? state.base.index;
      const limit = erase ? MAX_INDEX : oldest + entries.length + SWEEP_ENTRIES;
      known.sweptIndex = Math.min(limit, state.base.index);
      statements.remove.run({ slot, fromIndex: 0, toIndex: known.sweptIndex });
    }
    this.erasureDue ||= erase;
  }

  read(group: GroupId, { fromIndex, toIndex, maxBytes }: Omit<Range, "slot"> & { maxBytes: number }): Entry[] {
    const slot = this.statements.group.get(group)?.slot;
    const entries: Entry[] = [];
    if (slot === undefined) return entries;
    let bytes = 0;
    for (const row of this.statements.entries.iterate({ slot, fromIndex, toIndex })) {
      const { position: index, term, timeMs, membership, data } = row;
      if (index !== fromIndex + entries.length) break;
      if (crc32(data) !== row.checksum) throw damaged(group, index);
      entries.push({ index, term, timeMs, data, membership: membership === null ? undefined : JSON.parse(membership) });
      bytes += sizeOf(row);
      if (bytes >= maxBytes) break;
    }
    return entries;
  }

  destroy(group: GroupId): void {
    const slot = this.statements.group.get(group)?.slot;
    if (slot === undefined) return;
    this.statements.saveState.run(1, JSON.stringify(tombstoneOf(this.load(group))), slot);
    this.statements.remove.run({ slot, fromIndex: 0, toIndex: MAX_INDEX });
    this.slots.delete(group);
    this.erasureDue = true;
  }

  close(): void {
    this.database.close();
  }

  private slotOf(group: GroupId) {
    let known = this.slots.get(group);
    if (!known) {
      const slot =
        this.statements.group.get(group)?.slot ?? Number(this.statements.addGroup.run(group).lastInsertRowid);
      known = { slot, sweptIndex: 0, lastIndex: MAX_INDEX };
      this.slots.set(group, known);
    }
    return known;
  }

  private initialize(path: string): void {
    const version = this.database.pragma("user_version", { simple: true }) as number;
    if (version > FORMAT_VERSION) {
      const found = `${path} has format ${version}, and this release reads up to ${FORMAT_VERSION}`;
      throw new TallystickError("Conflict", `${found}; run the newer release that wrote it`);
    }
    if (version > 0) return;
    this.database.exec(SCHEMA);
    this.database.prepare("INSERT INTO node VALUES (?)").run(randomBytes(8).toString("hex"));
    this.database.pragma(`user_version = ${FORMAT_VERSION}`);
  }
}

function prepare(database: Database.Database) {
  const position = `key & ${MAX_INDEX}`;
  const outline = `${position} AS position, term, membership`;
  return {
    begin: database.prepare("BEGIN"),
    commit: database.prepare("COMMIT"),
    group: database.prepare<[GroupId], GroupRow>("SELECT slot, destroyed, state FROM groups WHERE id = ?"),
    addGroup: database.prepare("INSERT INTO groups (id, destroyed, state) VALUES (?, 0, '')"),
    saveState: database.prepare("UPDATE groups SET destroyed = ?, state = ? WHERE slot = ?"),
    insert: database.prepare("INSERT INTO entries VALUES (? << 44 | ?, ?, ?, ?, ?, ?)"),
    remove: database.prepare<[Range]>(`DELETE FROM entries WHERE ${IN_RANGE}`),
    oldest: database
      .prepare<[Range], number>(`SELECT ${position} FROM entries WHERE ${IN_RANGE} ORDER BY key LIMIT 1`)
      .pluck(),
    outline: database.prepare<[Range], OutlineRow>(`SELECT ${outline} FROM entries WHERE ${IN_RANGE} ORDER BY key`),
    entries: database.prepare<[Range], EntryRow>(
      `SELECT ${outline}, time_ms AS timeMs, checksum, data FROM entries WHERE ${IN_RANGE} ORDER BY key`,
    ),
  };
}

function damaged(group: GroupId, index: number): Error {
  const remedy = "remove this node from the cluster, and let it join again with an empty data directory";
  return new TallystickError("Internal", `the Raft log of group ${group} is damaged at entry ${index}; ${remedy}`);
}
