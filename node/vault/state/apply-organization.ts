import { TallystickError } from "../../../core/errors.js";
import type { Tenant } from "../catalog/catalog.js";
import type { MoveCommand } from "../catalog/commands.js";
import type { CatalogRecord, LedgerEvent, OrganizationState } from "../catalog/records.js";
import type { ShardStore } from "./shard-store.js";

export function createOrganization(store: ShardStore, id: string, name: string): CatalogRecord | undefined {
  if (store.catalog.tenant(id) === undefined) {
    evictNamesake(store, name);
    const createdAtMs = store.position.clockMs;
    store.change({ kind: "organization", id, name, createdAtMs, state: "active", removals: [], postponedEvents: [] });
  }
  return store.catalog.tenant(id)?.record;
}

/** The directory has given the name to another, so this is what a move left here when its other region was lost. */
function evictNamesake(store: ShardStore, name: string): void {
  const namesake = store.catalog.tenant(name);
  if (namesake?.record.state !== "active") eraseOrganization(store, namesake);
}

export function eraseOrganization(store: ShardStore, tenant: Tenant | undefined): void {
  if (tenant === undefined) return;
  for (const token of tenant.tokens.values()) store.change(token.id);
  for (const vault of tenant.vaults.values()) store.destroyVault(vault);
  store.change(tenant.record.id);
  store.requestScrub();
}

/** Adds a block to each vault of an organization, or puts that off until its move has ended. */
export function recordEvent(store: ShardStore, tenant: Tenant, happening: LedgerEvent): void {
  const { record } = tenant;
  if (record.state !== "active") {
    store.change({ ...record, postponedEvents: [...record.postponedEvents, happening] });
    return;
  }
  for (const vault of tenant.vaults.values()) {
    store.extend(vault, ({ ledger }) => ledger.recordEvent(happening.event, happening.actor, store.position.clockMs));
  }
}

/** Gives the organization's record as it is afterwards, if this shard has one. */
export function applyMoveCommand(store: ShardStore, command: MoveCommand): CatalogRecord | undefined {
  const { moveId, organization } = command;
  const tenant = store.catalog.tenant(organization);
  /** Undefined unless the organization is here, and in this very move. */
  const moving = tenant?.record.moveId === moveId ? tenant : undefined;
  const advance = (from: OrganizationState, to: OrganizationState) => {
    if (moving?.record.state === from) store.change({ ...moving.record, state: to });
    if (moving?.record.state !== to) throw outOfStep();
  };
  switch (command.type) {
    case "freeze":
      if (tenant?.record.state === "active") store.change({ ...tenant.record, state: "frozen", moveId });
      else if (moving === undefined) throw outOfStep();
      break;
    case "thaw":
      // A source that has departed is called back only when the target is lost before it ever answered.
      if (moving?.record.state === "frozen" || moving?.record.state === "departed") activate(store, moving);
      break;
    case "depart":
      advance("frozen", "departed");
      break;
    case "beginArrival":
      // Once the copy is whole the source may already be gone, so a late second attempt must leave it alone.
      if (moving?.record.state === "arrived") break;
      if (tenant !== undefined && moving?.record.state !== "arriving") throw outOfStep();
      eraseOrganization(store, moving);
      beginArrival(store, moveId, command.records);
      break;
    case "finishArrival":
      advance("arriving", "arrived");
      break;
    case "activate":
      if (tenant?.record.state === "active") break;
      if (moving?.record.state !== "arrived") throw outOfStep();
      // The source has signed that no later block predates its clock, and its clock may be ahead of this one.
      store.position.clockMs = Math.max(store.position.clockMs, command.clockMs);
      activate(store, moving);
      recordEvent(store, moving, { event: "moved", actor: command.actor });
      break;
    case "discard":
      if (moving?.record.state !== "frozen") eraseOrganization(store, moving);
      break;
  }
  return store.catalog.tenant(organization)?.record;
}

function beginArrival(store: ShardStore, moveId: string, records: readonly CatalogRecord[]): void {
  for (const record of records) {
    if (record.kind === "organization") evictNamesake(store, record.name);
    if (record.kind === "organization") store.change({ ...record, state: "arriving", moveId });
    else if (record.kind === "vault") store.change({ ...record, slot: store.position.nextSlot++ });
    else store.change(record);
  }
}

function activate(store: ShardStore, tenant: Tenant): void {
  const { postponedEvents } = tenant.record;
  store.change({ ...tenant.record, state: "active", moveId: undefined, postponedEvents: [] });
  for (const happening of postponedEvents) recordEvent(store, tenant, happening);
}

function outOfStep(): TallystickError {
  return new TallystickError("Conflict", "The shard's copy of the organization is not at this step of the move.");
}
