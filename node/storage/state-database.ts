import { rmSync } from "node:fs";
import Database from "better-sqlite3";
import { TallystickError } from "../../core/errors.js";

const FORMAT_VERSION = 1;
const CHECKPOINT_PAGES = 8192;
const KEPT_JOURNAL_BYTES = 64 * 1024 * 1024;

/**
 * One shard's SQLite file. Its one connection is always inside a transaction, so reads see every applied entry while
 * commits stay rare. A commit is atomic but not durable; the Raft log makes up for that until `sync`.
 */
export class StateDatabase {
  readonly connection: Database.Database;

  constructor(path: string, cacheBytes: number) {
    this.connection = new Database(path);
    try {
      this.#configure(path, cacheBytes);
    } catch (error) {
      this.connection.close();
      throw error;
    }
  }

  #configure(path: string, cacheBytes: number): void {
    const { connection } = this;
    connection.pragma("locking_mode = EXCLUSIVE");
    const version = Number(connection.pragma("user_version", { simple: true }));
    if (version > FORMAT_VERSION) {
      throw new TallystickError(
        "InvalidArgument",
        `${path} has format ${version}, and this release reads format ${FORMAT_VERSION}. Upgrade Tallystick.`,
      );
    }
    connection.pragma("journal_mode = WAL");
    connection.pragma("synchronous = NORMAL");
    connection.pragma("secure_delete = ON");
    connection.pragma("temp_store = MEMORY");
    connection.pragma(`cache_size = -${Math.ceil(cacheBytes / 1024)}`);
    connection.pragma(`wal_autocheckpoint = ${CHECKPOINT_PAGES}`);
    connection.pragma(`journal_size_limit = ${KEPT_JOURNAL_BYTES}`);
    connection.exec("BEGIN");
    connection.exec("CREATE TABLE IF NOT EXISTS shard (id INTEGER PRIMARY KEY, position TEXT NOT NULL)");
    if (version === 0) connection.pragma(`user_version = ${FORMAT_VERSION}`);
  }

  /** What the last commit said of itself. */
  position(): string | undefined {
    return this.connection.prepare<[], string>("SELECT position FROM shard").pluck().get();
  }

  /** Stores `position` in the same transaction as the changes that it describes. */
  commit(position: string): void {
    this.connection.prepare("INSERT OR REPLACE INTO shard VALUES (1, ?)").run(position);
    this.connection.exec("COMMIT; BEGIN");
  }

  /** After a commit: puts all of it into the main file, durably, and leaves no old page in the journal. */
  sync(): void {
    this.connection.exec("COMMIT");
    const [result] = this.connection.pragma("wal_checkpoint(TRUNCATE)") as { busy: number }[];
    this.connection.exec("BEGIN");
    if (result?.busy !== 0) throw new Error("The shard's journal could not be written back.");
  }

  /** While it is held, commits go only to the journal, so another thread can copy the main file. */
  holdFile(held: boolean): void {
    this.connection.pragma(`wal_autocheckpoint = ${held ? 0 : CHECKPOINT_PAGES}`);
  }

  sizeBytes(): number {
    const number = (name: string) => Number(this.connection.pragma(name, { simple: true }));
    return number("page_count") * number("page_size");
  }

  /** Drops whatever is not committed. */
  close(): void {
    this.connection.close();
  }
}

/** SQLite found its own structures broken. The open transaction can then no longer be written or committed. */
export function isCorruption(error: unknown): boolean {
  return error instanceof Database.SqliteError && /^SQLITE_(CORRUPT|NOTADB)/.test(error.code);
}

/** The disk is full or failing. SQLite may have rolled back more than the statement that met it. */
export function isDiskFailure(error: unknown): error is Error {
  return error instanceof Database.SqliteError && /^SQLITE_(FULL|IOERR|NOMEM|READONLY|CANTOPEN)/.test(error.code);
}

export function removeJournal(path: string): void {
  rmSync(`${path}-wal`, { force: true });
}
