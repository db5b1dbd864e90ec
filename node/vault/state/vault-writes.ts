import { TallystickError } from "../../../core/errors.js";
import type { Sealer } from "../../storage/sealing.js";
import { invalidToken } from "../../tenants/tokens.js";
import type { Catalog } from "../catalog/catalog.js";
import type { VaultRecord } from "../catalog/records.js";
import type { Outcome, VaultLedger } from "../ledger-contract.js";
import { encodeEntry, joinParts, labelledParts, type Part, splitParts } from "../log-entries.js";
import { noSuchVault, organizationMoving, vaultQuarantined } from "../refusals.js";
import { type Failure, type PendingWrite, type PreparedWrites, toFailure } from "./messages.js";
import type { OpenVault, ShardStore } from "./shard-store.js";

export interface WritableVault {
  ledger: Pick<VaultLedger, "prepare">;
  sealer: Sealer;
}

export interface WritableVaults {
  open(vaultId: string): WritableVault;
  /** Gives the error that the caller may see. */
  explain(error: unknown, vaultId: string): TallystickError;
}

/** On the leader: checks some writes, and makes one log entry of those that pass. */
export function prepareWrites(writes: readonly PendingWrite[], vaults: WritableVaults): PreparedWrites {
  const places = new Array<number | Failure>(writes.length);
  const accepted = new Map<string, { vault: WritableVault; parts: Part[]; positions: number[] }>();
  writes.forEach((write, position) => {
    try {
      const vault = vaults.open(write.vaultId);
      const transaction = vault.ledger.prepare(write);
      const batch = accepted.get(write.vaultId) ?? { vault, parts: [], positions: [] };
      accepted.set(write.vaultId, batch);
      batch.parts.push(write.token, transaction);
      batch.positions.push(position);
    } catch (error) {
      places[position] = toFailure(vaults.explain(error, write.vaultId));
    }
  });
  const entryParts: Part[] = [];
  let place = 0;
  for (const [vaultId, { vault, parts, positions }] of accepted) {
    // The count is in the clear, so that a replica without the vault still knows which outcomes are whose.
    entryParts.push(`${vaultId} ${positions.length}`, vault.sealer.seal(joinParts(parts), placeInLog(vaultId)));
    for (const position of positions) places[position] = place++;
  }
  return { entry: place === 0 ? undefined : encodeEntry("writes", entryParts), places };
}

/** On every replica: one block at most for each vault of the entry, and one outcome for each write. */
export function applyWrites(store: ShardStore, entryParts: readonly Buffer[]): Outcome[] {
  const outcomes: Outcome[] = [];
  for (const [label, sealed] of labelledParts(entryParts)) {
    const [vaultId = "", count] = label.split(" ");
    try {
      const applied = store.extend(writableVault(store.catalog, vaultId), (vault) =>
        applyToVault(store, vault, splitParts(vault.sealer.open(sealed, placeInLog(vaultId)))),
      );
      if (applied === undefined) throw vaultQuarantined();
      for (const outcome of applied) outcomes.push(outcome);
    } catch (error) {
      if (!(error instanceof TallystickError)) throw error;
      const refusal = { failure: toFailure(error) };
      for (let index = 0; index < Number(count); index++) outcomes.push(refusal);
    }
  }
  return outcomes;
}

function applyToVault(store: ShardStore, vault: OpenVault, parts: readonly Buffer[]): Outcome[] {
  // A token that was revoked after its write was let in, but earlier in the log, must not write.
  const transactions: Buffer[] = [];
  const allowed: boolean[] = [];
  for (const [token, transaction] of labelledParts(parts)) {
    const valid = token === "" || store.catalog.token(token) !== undefined;
    allowed.push(valid);
    if (valid) transactions.push(transaction);
  }
  const outcomes = transactions.length === 0 ? [] : vault.ledger.apply(transactions, store.position.clockMs);
  let next = 0;
  return allowed.map((valid) => (valid ? (outcomes[next++] as Outcome) : { failure: toFailure(invalidToken()) }));
}

export function writableVault(catalog: Catalog, vaultId: string): VaultRecord {
  const record = catalog.vault(vaultId);
  if (record === undefined) throw noSuchVault();
  if (catalog.tenant(record.organization)?.record.state !== "active") throw organizationMoving();
  return record;
}

function placeInLog(vaultId: string): string {
  return `tallystick log entry v1 ${vaultId}`;
}
