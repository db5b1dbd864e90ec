import { rmSync } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";
import { messageOf, TallystickError } from "../../../core/errors.js";
import type { CommittedEntry } from "../../cluster/group.js";
import { renameDurably } from "../../storage/durable-files.js";
import { DamagedStorageError } from "../../storage/sealing.js";
import { isCorruption, isDiskFailure, removeJournal } from "../../storage/state-database.js";
import type { CatalogCommand } from "../catalog/commands.js";
import { noSuchVault, vaultQuarantined } from "../refusals.js";
import { applyEntry, encodeCatalogEntry, headsOf } from "./apply-entry.js";
import {
  type Comparison,
  type EntryResult,
  type PendingWrite,
  type PreparedWrites,
  type StateReport,
  toFailure,
} from "./messages.js";
import { ShardStore, type StoreOptions } from "./shard-store.js";
import { prepareWrites, writableVault } from "./vault-writes.js";

/** Rare commits write each hot page once; these two bound how long one commit stalls the thread. */
const COMMIT_INTERVAL_MS = 1000;
const COMMIT_PENDING_BYTES = 16 * 1024 * 1024;

export interface OpenedState {
  report: StateReport;
  quarantined: string[];
}

/** One shard's state, on the worker that owns it. The main thread calls these methods through `StateBridge`. */
export class ShardState {
  readonly #options: StoreOptions;
  #store: ShardStore;
  #durableIndex = 0;
  #commitTimer: NodeJS.Timeout | undefined;
  #dirtySinceMs = 0;
  #erasing: Promise<void> | undefined;
  readonly #exports = new Map<string, { store: ShardStore; chunks: Generator<Uint8Array, void, void> }>();

  constructor(options: StoreOptions) {
    this.#options = options;
    this.#store = openStore(options);
  }

  /** For the read scheduler. It is another after `install`. */
  get store(): ShardStore {
    return this.#store;
  }

  /** Called once after each opening of the file. */
  describe(): OpenedState {
    this.sync();
    void this.finishErasing();
    return { report: this.#store.takeReport(), quarantined: this.#store.position.diverged };
  }

  prepare(writes: PendingWrite[]): PreparedWrites {
    const store = this.#store;
    return prepareWrites(writes, {
      open: (vaultId) => store.vault(writableVault(store.catalog, vaultId)),
      explain: (error, vaultId) => store.explain(error, vaultId),
    });
  }

  /** `regionKeyId` matters only to a shard that has no key yet. */
  encodeCommand(command: CatalogCommand, regionKeyId: string | undefined): Uint8Array {
    const { key, keyring } = this.#store;
    if (key !== undefined) return encodeCatalogEntry(key, command);
    keyring.reload();
    const first = regionKeyId === undefined ? keyring.newest() : keyring.require({ id: regionKeyId, fileName: "" });
    return encodeCatalogEntry(first, command);
  }

  apply(entries: CommittedEntry[]): { results: EntryResult[]; report: StateReport } {
    const store = this.#store;
    const results = entries.map((entry) => this.#applyOne(entry));
    this.#markDirty();
    const overdue = performance.now() - this.#dirtySinceMs > COMMIT_INTERVAL_MS;
    if (overdue || store.ledgers.pendingBytes() > COMMIT_PENDING_BYTES) this.#commit();
    if (store.health === "failed") throw store.explain(undefined);
    if (store.position.slotsToErase.length > 0) void this.finishErasing();
    return { results, report: store.takeReport() };
  }

  #applyOne(entry: CommittedEntry): EntryResult {
    const store = this.#store;
    try {
      if (store.health === "sound") return applyEntry(store, entry);
    } catch (error) {
      const explained = store.explain(error);
      if (store.health !== "damaged") {
        // Half an entry may be in the open transaction, which must now never commit.
        store.health = "failed";
        throw explained;
      }
    }
    // A damaged file lets the log pass by until a rebuild replaces it. None of this is ever committed.
    store.position.appliedIndex = entry.index;
    return { failure: toFailure(vaultQuarantined()) };
  }

  /** Gives the last index whose effects are on disk. */
  sync(): number {
    const store = this.#store;
    this.#commit();
    this.#whileSound(() => {
      store.database.sync();
      this.#durableIndex = store.position.appliedIndex;
    });
    if (store.health === "failed") throw store.explain(undefined);
    return this.#durableIndex;
  }

  /** Makes the main file whole, and keeps it unchanged until `releaseFile`. Nothing may `sync` meanwhile. */
  holdFile(): number {
    const index = this.sync();
    if (this.#store.health !== "sound") throw vaultQuarantined();
    this.#store.database.holdFile(true);
    return index;
  }

  releaseFile(): void {
    this.#whileSound(() => this.#store.database.holdFile(false));
  }

  /** Takes the file at `incoming` in place of its own, unless that file cannot be served. */
  install(incoming: string, index: number): OpenedState {
    const { path } = this.#options;
    try {
      inspect({ ...this.#options, path: incoming, notify() {} }, index);
    } catch (error) {
      rmSync(incoming, { force: true });
      throw error;
    }
    try {
      this.close();
      // A journal of the old file would corrupt the new one.
      removeJournal(path);
      renameDurably(incoming, path);
      this.#store = openStore(this.#options);
    } catch (error) {
      this.#options.notify({ kind: "fatal", message: `Cannot replace ${path}: ${messageOf(error)}` });
      throw error;
    }
    return this.describe();
  }

  /** Resolves once no row of a destroyed vault is left. Reads and entries get their turns meanwhile. */
  finishErasing(): Promise<void> {
    this.#erasing ??= this.#erase();
    return this.#erasing;
  }

  async #erase(): Promise<void> {
    for (;;) {
      await nextTurn();
      const { health, position, ledgers } = this.#store;
      const [slot] = position.slotsToErase;
      if (slot === undefined || health !== "sound") break;
      try {
        if (ledgers.erase(slot)) position.slotsToErase.shift();
        this.#markDirty();
      } catch (error) {
        this.#store.explain(error);
        break;
      }
    }
    this.#erasing = undefined;
  }

  /** Leaves no copy of a removed or re-wrapped record in the file, once it is synced. */
  rewriteCatalog(): void {
    this.#whileSound(() => this.#store.rewriteCatalog());
  }

  markScrubbed(index: number): void {
    const { position } = this.#store;
    if (position.scrubIndex === index) position.scrubIndex = undefined;
    this.#markDirty();
  }

  heads(vaultIds: string[]): Comparison["heads"] {
    return headsOf(this.#store, vaultIds);
  }

  quarantine(vaultIds: string[]): void {
    const cause = new DamagedStorageError("Its head differs from the one that most replicas have.");
    for (const id of vaultIds) {
      if (this.#store.catalog.vault(id) !== undefined) this.#store.diverge(id, cause);
    }
    this.#commit();
  }

  /** The next chunk of a frozen vault's rows, or undefined after the last. `cursor` is any name for this one pass. */
  exportRows(cursor: string, vaultId: string): Uint8Array | undefined {
    const store = this.#store;
    try {
      const vault = store.catalog.vault(vaultId);
      if (vault === undefined) throw noSuchVault();
      store.vault(vault);
      store.ledgers.flush();
      const pass = this.#exports.get(cursor) ?? { store, chunks: store.ledgers.exportRows(vault.slot) };
      if (pass.store !== store) throw new TallystickError("Unavailable", "The replica was replaced during the copy.");
      this.#exports.set(cursor, pass);
      return pass.chunks.next().value ?? undefined;
    } catch (error) {
      throw store.explain(error, vaultId);
    }
  }

  endExport(cursor: string): void {
    this.#exports.delete(cursor);
  }

  closeSession(session: number): void {
    this.#store.ledgers.closeSession(session);
  }

  close(): void {
    this.#commit();
    this.#store.close();
  }

  #markDirty(): void {
    if (this.#commitTimer !== undefined) return;
    this.#dirtySinceMs = performance.now();
    this.#commitTimer = setTimeout(() => this.#commit(), COMMIT_INTERVAL_MS);
  }

  #commit(): void {
    clearTimeout(this.#commitTimer);
    this.#commitTimer = undefined;
    this.#whileSound(() => this.#store.commit());
  }

  /** For work on the file as a whole, which may not be left half done. */
  #whileSound(work: () => void): void {
    const store = this.#store;
    if (store.health !== "sound") return;
    try {
      work();
    } catch (error) {
      store.abandon(error);
    }
  }
}

function openStore(options: StoreOptions): ShardStore {
  try {
    return new ShardStore(options);
  } catch (error) {
    if (isDiskFailure(error)) {
      const message = `Cannot open ${options.path} (${error.message}). Check the disk's space and permissions.`;
      throw new TallystickError("Unavailable", message);
    }
    if (!(isCorruption(error) || error instanceof DamagedStorageError || error instanceof SyntaxError)) throw error;
    throw new TallystickError(
      "Internal",
      `${options.path} is damaged. If the shard has other replicas, move the file away and start the node again: ` +
        "it is then rebuilt from them. Otherwise restore a backup.",
    );
  }
}

/** Opening a file proves its format, its master key and its catalog. */
function inspect(options: StoreOptions, index: number): void {
  removeJournal(options.path);
  const candidate = openStore(options);
  try {
    const { position } = candidate;
    if (position.appliedIndex !== index) {
      throw new TallystickError("InvalidArgument", `The snapshot is of index ${position.appliedIndex}, not ${index}.`);
    }
    // This replica's own log may hold keys that the entries it skips have destroyed.
    candidate.requestScrub();
    candidate.commit();
    candidate.database.sync();
  } finally {
    candidate.close();
    removeJournal(options.path);
  }
}
