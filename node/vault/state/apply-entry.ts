import { randomBytes } from "node:crypto";
import { TallystickError } from "../../../core/errors.js";
import type { CommittedEntry } from "../../cluster/group.js";
import { type MasterKey, MissingKeyError, unwrap, wrap } from "../../storage/keyring.js";
import { Sealer } from "../../storage/sealing.js";
import type { CatalogCommand } from "../catalog/commands.js";
import type { CatalogRecord } from "../catalog/records.js";
import { decodeEntry, encodeEntry, labelledParts } from "../log-entries.js";
import { applyMoveCommand, createOrganization, eraseOrganization, recordEvent } from "./apply-organization.js";
import { applyTenantCommand } from "./apply-tenant.js";
import { type Comparison, type EntryResult, packOutcomes, toFailure } from "./messages.js";
import type { ShardStore } from "./shard-store.js";
import { applyWrites } from "./vault-writes.js";

const COMMAND_PLACE = "tallystick catalog command v1";

/** Deterministic. It throws only when this replica cannot go on. */
export function applyEntry(store: ShardStore, entry: CommittedEntry): EntryResult {
  const { position } = store;
  position.appliedIndex = entry.index;
  position.clockMs = Math.max(position.clockMs, entry.timeMs);
  if (entry.data.length === 0) return undefined;
  const { kind, parts } = decodeEntry(entry.data);
  switch (kind) {
    case "tick":
      return undefined;
    case "writes":
      return packOutcomes(applyWrites(store, parts));
    case "catalog":
      return applyCatalogEntry(store, parts);
    case "rows":
      importRows(store, parts);
      return undefined;
    case "compare":
      store.compared({ index: entry.index, heads: headsOf(store, wholeVaults(store, parts.map(String))) });
      return undefined;
  }
}

/** Commands carry names and vault keys, so only the master key opens them. */
export function encodeCatalogEntry(key: MasterKey, command: CatalogCommand): Uint8Array {
  const commandKey = randomBytes(32);
  const sealed = new Sealer(commandKey).seal(Buffer.from(JSON.stringify(command)), COMMAND_PLACE);
  return encodeEntry("catalog", [key.id, key.fileName, wrap(key, commandKey), sealed]);
}

function applyCatalogEntry(store: ShardStore, parts: readonly Buffer[]): EntryResult {
  const [id, fileName, wrapped, sealed] = parts as [Buffer, Buffer, Buffer, Buffer];
  // The first command of a shard fixes its key.
  const key = store.key ?? store.useKey({ id: String(id), fileName: String(fileName) });
  if (key.id !== String(id)) {
    // Opening it would need the old key, which a replica may since have dropped.
    return { failure: { kind: "Unavailable", message: "The master key changed during the call. Try again." } };
  }
  const command = JSON.parse(String(new Sealer(unwrap(key, wrapped)).open(sealed, COMMAND_PLACE))) as CatalogCommand;
  try {
    return { record: applyCommand(store, command) };
  } catch (error) {
    if (error instanceof MissingKeyError || !(error instanceof TallystickError)) throw error;
    return { failure: toFailure(error) };
  }
}

function applyCommand(store: ShardStore, command: CatalogCommand): CatalogRecord | undefined {
  switch (command.type) {
    case "createOrganization":
      return createOrganization(store, command.organization, command.name);
    case "deleteOrganization":
      eraseOrganization(store, store.catalog.tenant(command.organization));
      return undefined;
    case "rotateKey":
      if (store.key?.id === command.key.id) return undefined;
      useKeyOrStop(store, command.key);
      store.requestScrub();
      return undefined;
    case "recordEvent":
      if (store.position.lastEventId === command.onceId) return undefined;
      store.position.lastEventId = command.onceId;
      for (const tenant of store.catalog.tenants()) {
        recordEvent(store, tenant, { event: command.event, actor: command.actor });
      }
      return undefined;
    default:
      return "moveId" in command ? applyMoveCommand(store, command) : applyTenantCommand(store, command);
  }
}

/** Whatever keeps this replica from the key is its own trouble, and must not pass for a refusal that all agree on. */
function useKeyOrStop(store: ShardStore, key: { id: string; fileName: string }): void {
  try {
    store.useKey(key);
  } catch (error) {
    throw error instanceof TallystickError ? new MissingKeyError(error.message) : error;
  }
}

function importRows(store: ShardStore, parts: readonly Buffer[]): void {
  for (const [vaultId, chunk] of labelledParts(parts)) {
    const vault = store.catalog.vault(vaultId);
    if (vault === undefined || store.catalog.tenant(vault.organization)?.record.state !== "arriving") continue;
    try {
      store.ledgers.importRows(vault.slot, chunk);
    } catch (error) {
      store.diverge(vaultId, error);
    }
  }
}

/** A ledger is opened only once all its rows are here. */
function wholeVaults(store: ShardStore, vaultIds: readonly string[]): string[] {
  return vaultIds.filter((id) => {
    const organization = store.catalog.vault(id)?.organization ?? "";
    return store.catalog.tenant(organization)?.record.state !== "arriving";
  });
}

/** Leaves out vaults that are gone or quarantined. */
export function headsOf(store: ShardStore, vaultIds: readonly string[]): Comparison["heads"] {
  const heads: Comparison["heads"] = [];
  for (const vaultId of vaultIds) {
    const vault = store.catalog.vault(vaultId);
    if (vault === undefined) continue;
    try {
      heads.push([vaultId, store.vault(vault).ledger.head().headerHash]);
    } catch (error) {
      store.explain(error, vaultId);
    }
  }
  return heads;
}
