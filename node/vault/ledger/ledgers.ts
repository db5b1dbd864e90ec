import type BetterSqlite3 from "better-sqlite3";
import { TallystickError } from "../../../core/errors.js";
import { toHex } from "../../../core/merkle/bytes.js";
import { DamagedStorageError } from "../../storage/sealing.js";
import type { SlicedRead, VaultIdentity, VaultLedger, VaultLedgers } from "../ledger-contract.js";
import { read } from "./reads/read.js";
import { openShared, type Shared } from "./shared.js";
import { RowTransfer } from "./stores/row-transfer.js";
import { VAULT_TABLES } from "./stores/tables.js";
import { Vault } from "./vault.js";
import { applyTransactions, recordEvent } from "./writes/apply.js";
import { prepare } from "./writes/prepare.js";

/** Past this many, those that went longest without a call are unloaded. Loading one again costs a few reads. */
const LOADED_VAULTS = 1000;
/** What a changed vault's record adds to a commit, about. */
const RECORD_BYTES = 4096;
/** The first byte of an exported chunk says whose rows it holds. */
const [TRIE_CHUNK, TABLE_CHUNK] = [1, 2];

/** Creates the ledgers' tables in a shard's database if they are missing. All caches together stay under `cacheBytes`. */
export function openLedgers(database: BetterSqlite3.Database, options: { cacheBytes: number }): VaultLedgers {
  return new Ledgers(database, options.cacheBytes);
}

class Ledgers implements VaultLedgers {
  readonly #shared: Shared;
  readonly #rows: RowTransfer;
  readonly #loaded = new Map<number, { vault: Vault; lastUse: number }>();
  readonly #unsaved = new Set<Vault>();
  #uses = 0;

  constructor(database: BetterSqlite3.Database, cacheBytes: number) {
    this.#shared = openShared(database, cacheBytes);
    this.#rows = new RowTransfer(database, VAULT_TABLES);
  }

  /** The handle holds no state, so it stays good however often the vault is unloaded, erased or imported. */
  open(identity: VaultIdentity): VaultLedger {
    return {
      head: () => {
        const { newest } = this.#load(identity);
        return newest
          ? { height: newest.height, headerHash: toHex(newest.headerHash) }
          : { height: -1, headerHash: "" };
      },
      height: () => this.#load(identity).newest?.height ?? -1,
      prepare: (call) => prepare(this.#load(identity), call),
      apply: (transactions, timeMs) => applyTransactions(this.#loadToChange(identity), transactions, timeMs),
      recordEvent: (event, actor, timeMs) => recordEvent(this.#loadToChange(identity), event, actor, timeMs),
      read: (call, clockMs) => {
        const vault = this.#load(identity);
        const result = read(vault, call, clockMs);
        return "slices" in result ? { slices: this.#whileLoaded(vault, result.slices) } : result;
      },
    };
  }

  flush(): void {
    for (const vault of this.#unsaved) {
      this.#shared.objects.flush(vault);
      if (vault.newest) this.#shared.records.save(vault, vault.record);
    }
    this.#unsaved.clear();
    this.#shared.pages.flush();
  }

  pendingBytes(): number {
    return this.#shared.pages.pendingBytes() + this.#unsaved.size * RECORD_BYTES;
  }

  *exportRows(slot: number): Generator<Uint8Array, void, void> {
    this.flush();
    for (const chunk of this.#shared.pages.exportRows(slot)) yield Buffer.concat([Buffer.of(TRIE_CHUNK), chunk]);
    for (const chunk of this.#rows.export(slot)) yield Buffer.concat([Buffer.of(TABLE_CHUNK), chunk]);
  }

  importRows(slot: number, chunk: Uint8Array): void {
    this.#forget(slot);
    if (chunk[0] === TRIE_CHUNK) this.#shared.pages.importRows(slot, chunk.subarray(1));
    else if (chunk[0] === TABLE_CHUNK) this.#rows.import(slot, chunk.subarray(1));
    else throw new DamagedStorageError("A vault's rows are damaged, or a newer release wrote them.");
  }

  erase(slot: number): boolean {
    this.#forget(slot);
    return this.#rows.erase(slot) && this.#shared.pages.erase(slot);
  }

  closeSession(session: number): void {
    this.#shared.sessions.close(session);
  }

  #load(identity: VaultIdentity): Vault {
    let entry = this.#loaded.get(identity.slot);
    if (entry === undefined) {
      if (this.#loaded.size >= LOADED_VAULTS) this.#unloadIdle();
      entry = { vault: new Vault(this.#shared, identity, `${this.#uses.toString(36)} `), lastUse: 0 };
      this.#loaded.set(identity.slot, entry);
    }
    entry.lastUse = ++this.#uses;
    return entry.vault;
  }

  #loadToChange(identity: VaultIdentity): Vault {
    const vault = this.#load(identity);
    this.#unsaved.add(vault);
    return vault;
  }

  #unloadIdle(): void {
    this.flush();
    const byUse = [...this.#loaded.values()].sort((a, b) => a.lastUse - b.lastUse);
    for (const { vault } of byUse.slice(0, LOADED_VAULTS / 4)) {
      this.#loaded.delete(vault.slot);
      this.#shared.pages.close(vault.slot);
    }
  }

  #forget(slot: number): void {
    const entry = this.#loaded.get(slot);
    if (entry !== undefined) this.#unsaved.delete(entry.vault);
    this.#loaded.delete(slot);
  }

  /** A read that went on while its vault was erased would take missing rows for missing relationships. */
  *#whileLoaded(vault: Vault, slices: SlicedRead): SlicedRead {
    for (;;) {
      const entry = this.#loaded.get(vault.slot);
      if (entry?.vault !== vault) throw new TallystickError("Unavailable", "The vault was closed mid-read. Try again.");
      entry.lastUse = ++this.#uses;
      const step = slices.next();
      if (step.done) return step.value;
      yield;
    }
  }
}
