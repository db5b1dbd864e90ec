import { hash } from "node:crypto";
import { TallystickError } from "../../../core/errors.js";
import { invalidToken, tokenId } from "../../tenants/tokens.js";
import { findVault, type Tenant } from "../catalog/catalog.js";
import type { TenantCommand } from "../catalog/commands.js";
import { CATALOG_LIMITS, type CatalogRecord, type TokenRecord, type VaultRecord } from "../catalog/records.js";
import { noSuchOrganization, noSuchVault, organizationMoving } from "../refusals.js";
import type { ShardStore } from "./shard-store.js";

type Command<Type> = Extract<TenantCommand, { type: Type }>;

/** Gives the record that was made or changed. It throws a `TallystickError` only before it has changed anything. */
export function applyTenantCommand(store: ShardStore, command: TenantCommand): CatalogRecord | undefined {
  if (command.token !== undefined && store.catalog.token(command.token) === undefined) throw invalidToken();
  const tenant = store.catalog.tenant(command.organization);
  if (tenant === undefined) throw noSuchOrganization();
  if (tenant.record.state !== "active") throw organizationMoving();
  switch (command.type) {
    case "setRateLimit":
      store.change({ ...tenant.record, rateLimit: command.rateLimit });
      return tenant.record;
    case "createVault":
      return createVault(store, tenant, command);
    case "createToken":
      return createToken(store, tenant, command);
    case "deleteVault":
      removeOnce(store, tenant, [command.requestId, command.vault], () => deleteVault(store, tenant, command.vault));
      return undefined;
    case "revokeToken":
      removeOnce(store, tenant, [command.requestId, command.id], () => revokeToken(store, tenant, command.id));
      return undefined;
  }
}

function createVault(store: ShardStore, tenant: Tenant, command: Command<"createVault">): VaultRecord {
  const { vault, requestId, actor } = command;
  const existing = tenant.vaultsByName.get(vault.name);
  if (existing?.requestId === requestId) return existing;
  if (existing !== undefined) {
    throw new TallystickError("Conflict", "The organization already has a vault of that name. Choose another.");
  }
  requireRoom(tenant.vaults.size, CATALOG_LIMITS.vaultsPerOrganization, "vaults");
  const { position } = store;
  const record: VaultRecord = {
    ...vault,
    kind: "vault",
    organization: tenant.record.id,
    createdAtMs: position.clockMs,
    requestId,
    slot: position.nextSlot++,
  };
  store.change(record);
  store.extend(record, ({ ledger }) => ledger.recordEvent("created", actor, position.clockMs));
  return record;
}

function deleteVault(store: ShardStore, tenant: Tenant, nameOrId: string): void {
  const vault = findVault(tenant, nameOrId);
  if (vault === undefined) throw noSuchVault();
  for (const token of tenant.tokens.values()) {
    if (token.vault === vault.id) store.change(token.id);
  }
  store.destroyVault(vault);
}

function createToken(store: ShardStore, tenant: Tenant, command: Command<"createToken">): TokenRecord {
  const vault = command.vault === undefined ? undefined : findVault(tenant, command.vault);
  if (command.vault !== undefined && vault === undefined) throw noSuchVault();
  const { nowMs } = command;
  const expired = [...tenant.tokens.values()].filter((token) => (token.expiresAtMs ?? Infinity) <= nowMs);
  requireRoom(tenant.tokens.size - expired.length, CATALOG_LIMITS.tokensPerOrganization, "tokens");
  for (const token of expired) store.change(token.id);
  const record: TokenRecord = {
    ...command.details,
    kind: "token",
    id: tokenId(command.details.hash),
    organization: tenant.record.id,
    vault: vault?.id,
    createdAtMs: nowMs,
    expiresAtMs: command.expiresInMs === undefined ? undefined : nowMs + command.expiresInMs,
  };
  store.change(record);
  return record;
}

function revokeToken(store: ShardStore, tenant: Tenant, id: string): void {
  if (!tenant.tokens.has(id)) {
    throw new TallystickError(
      "NotFound",
      "The organization has no token with that id. `tallystick token list` shows them.",
    );
  }
  store.change(id);
}

/** A retry must not fail, nor remove something new that has taken the same name. */
function removeOnce(store: ShardStore, tenant: Tenant, request: readonly string[], remove: () => void): void {
  const mark = hash("sha256", JSON.stringify(request), "hex").slice(0, 32);
  if (tenant.record.removals.includes(mark)) return;
  remove();
  const removals = [...tenant.record.removals, mark].slice(-CATALOG_LIMITS.rememberedRemovals);
  store.change({ ...tenant.record, removals });
}

function requireRoom(count: number, limit: number, what: string): void {
  if (count < limit) return;
  throw new TallystickError("LimitExceeded", `An organization may have at most ${limit} ${what}. Remove some first.`);
}
