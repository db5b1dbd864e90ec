import { messageOf, TallystickError } from "../../../core/errors.js";
import { describeFault } from "../../fault-trace.js";
import type { Keyring, MasterKey, MasterKeyName } from "../../storage/keyring.js";
import { DamagedStorageError, Sealer } from "../../storage/sealing.js";
import { isCorruption, isDiskFailure, StateDatabase } from "../../storage/state-database.js";
import { Catalog } from "../catalog/catalog.js";
import { CatalogTable } from "../catalog/catalog-table.js";
import type { CatalogChange, VaultRecord } from "../catalog/records.js";
import { openLedgers } from "../ledger/ledgers.js";
import type { VaultLedger, VaultLedgers } from "../ledger-contract.js";
import { vaultQuarantined } from "../refusals.js";
import type { Comparison, Notice, StateReport } from "./messages.js";

/** The rest of the budget is for the ledgers' decrypted pages. */
const SQLITE_CACHE_SHARE = 0.125;

/** Committed with every change that it describes. */
interface Position {
  appliedIndex: number;
  /** The greatest entry time applied. */
  clockMs: number;
  /** Slots are never used twice, so rows that still await erasure belong to nobody. */
  nextSlot: number;
  key?: MasterKeyName;
  lastEventId?: string;
  /** The fields below are this replica's own. */
  scrubIndex?: number | undefined;
  slotsToErase: number[];
  /** Vaults that have missed an entry or disagree with their peers. Only a rebuild clears one. */
  diverged: string[];
}

export interface OpenVault {
  ledger: VaultLedger;
  /** For the vault's transactions in the log. */
  sealer: Sealer;
}

export interface StoreOptions {
  path: string;
  keyring: Keyring;
  cacheBytes: number;
  notify(notice: Notice): void;
}

/** One open shard file: its position, its catalog, its ledgers, and what is known to be wrong with them. */
export class ShardStore {
  readonly database: StateDatabase;
  readonly position: Position;
  readonly catalog = new Catalog();
  readonly ledgers: VaultLedgers;
  readonly keyring: Keyring;
  /** Once it is not `sound`, the file is neither read nor written again. */
  health: "sound" | "damaged" | "failed" | "closed" = "sound";
  readonly #options: StoreOptions;
  readonly #table: CatalogTable;
  readonly #vaults = new Map<string, OpenVault>();
  readonly #quarantined: Set<string>;
  #key: MasterKey | undefined;
  #changes: CatalogChange[] = [];
  #heights = new Map<string, number>();
  #blocks = 0;
  #comparisons: Comparison[] = [];

  constructor(options: StoreOptions) {
    const { path, keyring, cacheBytes } = options;
    this.#options = options;
    this.keyring = keyring;
    this.database = new StateDatabase(path, cacheBytes * SQLITE_CACHE_SHARE);
    try {
      const stored = this.database.position();
      const empty: Position = { appliedIndex: 0, clockMs: 0, nextSlot: 1, slotsToErase: [], diverged: [] };
      this.position = stored === undefined ? empty : (JSON.parse(stored) as Position);
      this.#quarantined = new Set(this.position.diverged);
      this.#table = new CatalogTable(this.database.connection);
      this.#key = this.position.key && keyring.require(this.position.key);
      this.#changes = this.#key === undefined ? [] : this.#table.load(this.#key);
      for (const record of this.#changes) this.catalog.change(record);
      this.ledgers = openLedgers(this.database.connection, { cacheBytes: cacheBytes * (1 - SQLITE_CACHE_SHARE) });
    } catch (error) {
      this.database.close();
      throw error;
    }
  }

  get key(): MasterKey | undefined {
    return this.#key;
  }

  /** Wraps the whole catalog with this key, and everything stored from now on. */
  useKey(name: MasterKeyName): MasterKey {
    const key = this.keyring.require(name);
    this.#key = key;
    this.position.key = { id: key.id, fileName: key.fileName };
    for (const record of this.catalog.records()) this.#table.store(key, record);
    return key;
  }

  change(change: CatalogChange): void {
    if (typeof change === "string") this.#table.remove(change);
    else this.#table.store(this.#key as MasterKey, change);
    this.catalog.change(change);
    this.#changes.push(change);
  }

  /** Destroys the vault's keys at once, and leaves its rows to be erased bit by bit. */
  destroyVault(vault: VaultRecord): void {
    this.change(vault.id);
    this.#vaults.delete(vault.id);
    this.#quarantined.delete(vault.id);
    this.position.diverged = this.position.diverged.filter((id) => id !== vault.id);
    this.position.slotsToErase.push(vault.slot);
    this.requestScrub();
  }

  /** The entry being applied destroys something of which the log and the journal must keep no trace. */
  requestScrub(): void {
    this.position.scrubIndex = this.position.appliedIndex;
  }

  rewriteCatalog(): void {
    this.#table.rewrite();
  }

  /** Throws unless the vault may be served. */
  vault(record: VaultRecord): OpenVault {
    if (this.health !== "sound" || this.#quarantined.has(record.id)) throw vaultQuarantined();
    let vault = this.#vaults.get(record.id);
    if (vault === undefined) {
      const dataKey = Buffer.from(record.dataKey, "hex");
      const secrets = {
        dataKey,
        salt: Buffer.from(record.salt, "hex"),
        signingKey: Buffer.from(record.signingKey, "hex"),
      };
      vault = {
        ledger: this.ledgers.open({ id: record.id, slot: record.slot, ...secrets }),
        sealer: new Sealer(dataKey),
      };
      this.#vaults.set(record.id, vault);
    }
    return vault;
  }

  /** Applies an entry's change to one vault. If that fails here, the vault has left its peers and gives undefined. */
  extend<Result>(record: VaultRecord, change: (vault: OpenVault) => Result): Result | undefined {
    try {
      const vault = this.vault(record);
      const before = this.#heights.get(record.id) ?? vault.ledger.height();
      const result = change(vault);
      const height = vault.ledger.height();
      this.#heights.set(record.id, height);
      this.#blocks += height - before;
      return result;
    } catch (error) {
      this.diverge(record.id, error);
      return undefined;
    }
  }

  /** Quarantines a vault until it is rebuilt. Passes on an error that concerns the whole file. */
  diverge(vaultId: string, cause: unknown): void {
    if (this.#concernsFile(cause)) throw cause;
    if (!this.position.diverged.includes(vaultId)) this.position.diverged.push(vaultId);
    this.#quarantine(vaultId, cause);
  }

  /** Acts on whatever was thrown, and returns the error that a caller may see. */
  explain(error: unknown, vaultId?: string): TallystickError {
    if (this.health === "sound" && this.#concernsFile(error)) this.abandon(error);
    if (this.health === "damaged") return vaultQuarantined();
    if (this.health !== "sound") return new TallystickError("Unavailable", "The node has stopped serving this shard.");
    if (error instanceof TallystickError) return error;
    if (error instanceof DamagedStorageError && vaultId !== undefined) {
      // Not recorded in the file: no entry has been missed yet, so a repaired file is served after a restart.
      this.#quarantine(vaultId, error);
      return vaultQuarantined();
    }
    this.#options.notify({ kind: "fault", trace: describeFault(error) });
    return new TallystickError("Internal", "The node met a fault of its own. Its log has the details.");
  }

  #concernsFile(error: unknown): boolean {
    return isCorruption(error) || isDiskFailure(error) || !this.database.connection.inTransaction;
  }

  /** Gives up the file: for a rebuild if it is corrupt, and otherwise with the whole node. */
  abandon(error: unknown): void {
    if (isCorruption(error)) {
      this.health = "damaged";
      this.#options.notify({ kind: "damaged", cause: messageOf(error) });
      return;
    }
    this.health = "failed";
    const cause = isDiskFailure(error) ? error.message : describeFault(error);
    const message = `Cannot write ${this.#options.path} (${cause}). Free some space or repair the disk, then start the node.`;
    this.#options.notify({ kind: "fatal", message });
  }

  #quarantine(vaultId: string, cause: unknown): void {
    if (this.#quarantined.has(vaultId)) return;
    this.#quarantined.add(vaultId);
    const description = cause instanceof DamagedStorageError ? cause.message : describeFault(cause);
    this.#options.notify({ kind: "quarantined", vaultId, cause: description });
  }

  compared(comparison: Comparison): void {
    this.#comparisons.push(comparison);
  }

  /** What has happened since the last report. */
  takeReport(): StateReport {
    const { appliedIndex, clockMs, key, scrubIndex } = this.position;
    const news = {
      changes: this.#changes,
      heights: this.#heights,
      blocks: this.#blocks,
      comparisons: this.#comparisons,
    };
    this.#changes = [];
    this.#heights = new Map();
    this.#blocks = 0;
    this.#comparisons = [];
    return { appliedIndex, clockMs, key, scrubIndex, ...news };
  }

  commit(): void {
    this.ledgers.flush();
    this.database.commit(JSON.stringify(this.position));
    this.#options.notify({ kind: "committed", databaseBytes: this.database.sizeBytes() });
  }

  /** Drops whatever is not committed. */
  close(): void {
    this.health = "closed";
    this.database.close();
  }
}
