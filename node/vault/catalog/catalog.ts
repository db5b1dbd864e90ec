import type { CatalogChange, CatalogRecord, OrganizationRecord, TokenRecord, VaultRecord } from "./records.js";

/** An organization with all that belongs to it. */
export interface Tenant {
  readonly record: OrganizationRecord;
  readonly vaults: ReadonlyMap<string, VaultRecord>;
  readonly vaultsByName: ReadonlyMap<string, VaultRecord>;
  readonly tokens: ReadonlyMap<string, TokenRecord>;
}

interface MutableTenant extends Tenant {
  record: OrganizationRecord;
  readonly vaults: Map<string, VaultRecord>;
  readonly vaultsByName: Map<string, VaultRecord>;
  readonly tokens: Map<string, TokenRecord>;
}

/**
 * A shard's organizations, vaults and tokens, in memory. The state worker changes its catalog as it applies entries,
 * and the main thread follows with the same changes, so that a call is judged before it costs the worker anything.
 */
export class Catalog {
  readonly #records = new Map<string, CatalogRecord>();
  readonly #tenants = new Map<string, MutableTenant>();
  readonly #tenantsByName = new Map<string, MutableTenant>();

  /** An organization is stored before what it holds, and removed after. */
  change(change: CatalogChange): void {
    if (typeof change === "string") this.#remove(change);
    else this.#store(change);
  }

  /** By name or id. */
  tenant(organization: string): Tenant | undefined {
    return this.#tenants.get(organization) ?? this.#tenantsByName.get(organization);
  }

  tenants(): Iterable<Tenant> {
    return this.#tenants.values();
  }

  vault(id: string): VaultRecord | undefined {
    const record = this.#records.get(id);
    return record?.kind === "vault" ? record : undefined;
  }

  token(id: string): TokenRecord | undefined {
    const record = this.#records.get(id);
    return record?.kind === "token" ? record : undefined;
  }

  /** In an order that `change` accepts. */
  records(): CatalogRecord[] {
    return [...this.#tenants.values()].flatMap(recordsOf);
  }

  #store(record: CatalogRecord): void {
    this.#records.set(record.id, record);
    if (record.kind === "organization") {
      const known = this.#tenants.get(record.id);
      const tenant = known ?? { record, vaults: new Map(), vaultsByName: new Map(), tokens: new Map() };
      tenant.record = record;
      this.#tenants.set(record.id, tenant);
      this.#tenantsByName.set(record.name, tenant);
      return;
    }
    const tenant = this.#tenants.get(record.organization);
    if (record.kind === "token") {
      tenant?.tokens.set(record.id, record);
    } else {
      tenant?.vaults.set(record.id, record);
      tenant?.vaultsByName.set(record.name, record);
    }
  }

  #remove(id: string): void {
    const record = this.#records.get(id);
    if (record === undefined) return;
    this.#records.delete(id);
    if (record.kind === "organization") {
      this.#tenants.delete(id);
      this.#tenantsByName.delete(record.name);
      return;
    }
    const tenant = this.#tenants.get(record.organization);
    if (record.kind === "token") {
      tenant?.tokens.delete(id);
    } else {
      tenant?.vaults.delete(id);
      tenant?.vaultsByName.delete(record.name);
    }
  }
}

export function findVault(tenant: Tenant, nameOrId: string): VaultRecord | undefined {
  return tenant.vaultsByName.get(nameOrId) ?? tenant.vaults.get(nameOrId);
}

export function recordsOf(tenant: Tenant): CatalogRecord[] {
  return [tenant.record, ...tenant.vaults.values(), ...tenant.tokens.values()];
}
