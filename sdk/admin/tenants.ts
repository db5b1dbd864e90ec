import { TallystickError } from "../../core/errors.js";
import { organizationNameHash } from "../../core/organization-name.js";
import { requireTenantName } from "../../core/tenant-name.js";
import { ClusterServiceDefinition } from "../../proto/generated/tallystick/v1/cluster.js";
import {
  type OrganizationDetails,
  TenantServiceDefinition,
  type TokenDetails,
  type VaultDetails,
} from "../../proto/generated/tallystick/v1/tenant.js";
import type { CallOptions } from "../options.js";
import type { CallSettings, Transport } from "../transport/transport.js";

const { methods } = TenantServiceDefinition;
const NAMES_ASKED_AT_ONCE = 64;
const ROTATION_TIMEOUT_MS = 60_000;

export type TokenRole = "reader" | "writer" | "admin";

export interface RateLimit {
  callsPerSecond: number;
  /** How many calls may come at once after a pause; one second's worth by default. */
  burst?: number;
}

export interface OrganizationInfo {
  id: string;
  name: string;
  region: string;
  createdAt: string;
  vaults: number;
  rateLimit: RateLimit | undefined;
}

export interface OrganizationListing {
  id: string;
  /** Only its region knows the name, so it is undefined while that region does not answer. */
  name: string | undefined;
  region: string;
  state: "creating" | "active" | "moving" | "deleting";
}

export interface VaultInfo {
  id: string;
  name: string;
  createdAt: string;
}

export interface TokenInfo {
  /** Also the actor of the token's writes. */
  id: string;
  role: TokenRole;
  scope: "cluster" | "organization" | "vault";
  organizationId: string | undefined;
  vault: { id: string; name: string } | undefined;
  description: string;
  createdAt: string;
  createdBy: string;
  expiresAt: string | undefined;
}

/** Without `organization` the token is for the whole cluster; with `vault` too, for that vault alone. */
export interface NewToken {
  role: TokenRole;
  organization?: string | undefined;
  vault?: string | undefined;
  /** Without it, the token lasts until it is revoked. */
  expiresInMs?: number | undefined;
  /** Not for cluster tokens. */
  description?: string | undefined;
}

export class OrganizationsAdmin {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** The new organization has no vault. Its name is sent only to its region. */
  async create(name: string, options: CallOptions & { region?: string | undefined } = {}): Promise<OrganizationInfo> {
    requireTenantName("An organization", name);
    const { region, ...callOptions } = options;
    const reservation = { nameHash: organizationNameHash(name), region };
    const { id } = await this.#transport.call(methods.reserveOrganization, reservation, writing(callOptions));
    return organizationInfo(await this.#transport.call(methods.createOrganization, { name }, writing(callOptions, id)));
  }

  async get(organization: string, options: CallOptions = {}): Promise<OrganizationInfo> {
    return organizationInfo(await this.#transport.call(methods.getOrganization, {}, reading(options, organization)));
  }

  async list(options: CallOptions = {}): Promise<OrganizationListing[]> {
    const pages = await allPages((cursor) =>
      this.#transport.call(methods.listOrganizations, { cursor }, reading(options)),
    );
    const listings = pages
      .flatMap((page) => page.organizations)
      .map((place) => ({ ...place, name: undefined }) as OrganizationListing);
    const silentRegions = new Set<string>();
    const name = async (listing: OrganizationListing) => {
      if (listing.state === "creating" || silentRegions.has(listing.region)) return;
      try {
        listing.name = (await this.get(listing.id, options)).name;
      } catch (error) {
        if (!(error instanceof TallystickError) || !(error.retriable || error.kind === "NotFound")) throw error;
        if (error.retriable && listing.state === "active") silentRegions.add(listing.region);
      }
    };
    for (let start = 0; start < listings.length; start += NAMES_ASKED_AT_ONCE) {
      await Promise.all(listings.slice(start, start + NAMES_ASKED_AT_ONCE).map(name));
    }
    return listings;
  }

  /**
   * Moves an organization to another region, and resolves once the source has erased it. Writes wait while it is
   * copied. The move goes on if the caller leaves; naming the present region cancels one that is still copying.
   */
  async move(
    organization: string,
    options: CallOptions & { region: string; confirm: boolean; onStep?: (step: string) => void },
  ): Promise<void> {
    const { region, confirm, onStep, ...callOptions } = options;
    const organizationId = await this.#idOf(organization, callOptions);
    for (let sagaId = ""; ; ) {
      const request = { organizationId, region, confirm, sagaId };
      const progress = await this.#transport.call(methods.moveOrganization, request, writing(callOptions));
      if (progress.done) return;
      sagaId = progress.sagaId;
      onStep?.(progress.step);
    }
  }

  /** Deletes an organization with all its vaults and tokens, and resolves once its keys are destroyed. */
  async delete(organization: string, options: CallOptions = {}): Promise<void> {
    const organizationId = await this.#idOf(organization, options);
    for (;;) {
      if ((await this.#transport.call(methods.deleteOrganization, { organizationId }, writing(options))).done) return;
    }
  }

  /** Undefined lifts the limit. */
  async setRateLimit(
    organization: string,
    limit: RateLimit | undefined,
    options: CallOptions = {},
  ): Promise<OrganizationInfo> {
    const rateLimit = limit && {
      callsPerSecond: wholeNumber("callsPerSecond", limit.callsPerSecond, 2 ** 32),
      burst: limit.burst === undefined ? 0 : wholeNumber("burst", limit.burst, 2 ** 32),
    };
    return organizationInfo(
      await this.#transport.call(methods.setRateLimit, { rateLimit }, writing(options, organization)),
    );
  }

  async #idOf(organization: string, options: CallOptions): Promise<string> {
    const request = organization.startsWith("org_")
      ? { organizationId: organization }
      : { organizationNameHash: organizationNameHash(organization) };
    return (await this.#transport.call(ClusterServiceDefinition.methods.locate, request, reading(options)))
      .organizationId;
  }
}

export class VaultsAdmin {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  async create(organization: string, name: string, options: CallOptions = {}): Promise<VaultInfo> {
    requireTenantName("A vault", name);
    return vaultInfo(await this.#transport.call(methods.createVault, { name }, writing(options, organization)));
  }

  async list(organization: string, options: CallOptions = {}): Promise<VaultInfo[]> {
    const settings = reading(options, organization);
    const pages = await allPages((cursor) => this.#transport.call(methods.listVaults, { cursor }, settings));
    return pages.flatMap((page) => page.vaults.map(vaultInfo));
  }

  /** Destroys the vault's keys, so that nothing in it can be read again, and revokes its tokens. */
  async delete(organization: string, vault: string, options: CallOptions = {}): Promise<void> {
    await this.#transport.call(methods.deleteVault, { vault }, writing(options, organization));
  }
}

/** Each method is about cluster tokens, unless it is given an organization. */
export class TokensAdmin {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** `token` is shown only this once. */
  async create(wanted: NewToken, options: CallOptions = {}): Promise<TokenInfo & { token: string }> {
    const { organization, role, vault, description } = wanted;
    // An empty name is a mistake, and must not widen the token to the next scope.
    if (organization === "" || vault === "") {
      throw new TallystickError("InvalidArgument", "A token's organization and vault must not be empty.");
    }
    const expiresInMs =
      wanted.expiresInMs === undefined ? undefined : wholeNumber("expiresInMs", wanted.expiresInMs, 2 ** 53);
    const method = organization === undefined ? methods.createClusterToken : methods.createToken;
    const settings: CallSettings = { ...options, category: "otherWrite", organization };
    const { token, details } = await this.#transport.call(method, { role, vault, description, expiresInMs }, settings);
    if (details === undefined) throw new TallystickError("Internal", "The node did not describe the new token.");
    return { token, ...tokenInfo(details) };
  }

  async list(options: CallOptions & { organization?: string | undefined } = {}): Promise<TokenInfo[]> {
    const method = options.organization === undefined ? methods.listClusterTokens : methods.listTokens;
    const settings = reading(options, options.organization);
    const pages = await allPages((cursor) => this.#transport.call(method, { cursor }, settings));
    return pages.flatMap((page) => page.tokens.map(tokenInfo));
  }

  async revoke(id: string, options: CallOptions & { organization?: string | undefined } = {}): Promise<void> {
    if (options.organization === undefined) {
      await this.#transport.call(methods.revokeClusterToken, { id }, { ...options, category: "otherWrite" });
    } else {
      await this.#transport.call(methods.revokeToken, { id }, writing(options, options.organization));
    }
  }
}

export interface KeyRotation {
  region: string;
  keyId: string;
  keyFile: string;
  /** False when the region had no newer key to change to. */
  changed: boolean;
}

export class KeysAdmin {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** Wraps every vault key anew with its region's newest master key, in one region or in all. */
  async rotate(options: CallOptions & { region?: string | undefined } = {}): Promise<KeyRotation[]> {
    const { region, ...callOptions } = options;
    const timeoutMs = callOptions.timeoutMs ?? ROTATION_TIMEOUT_MS;
    const settings: CallSettings = { ...callOptions, timeoutMs, category: "otherWrite" };
    return (await this.#transport.call(methods.rotateKeys, { region }, settings)).regions;
  }
}

function reading(options: CallOptions, organization?: string): CallSettings {
  return { ...options, category: "read", organization };
}

function writing(options: CallOptions, organization?: string): CallSettings {
  return { ...options, category: "idempotentWrite", organization };
}

async function allPages<Page extends { cursor: string }>(read: (cursor: string) => Promise<Page>): Promise<Page[]> {
  const pages: Page[] = [];
  let cursor = "";
  do {
    const page = await read(cursor);
    pages.push(page);
    cursor = page.cursor;
  } while (cursor !== "");
  return pages;
}

function wholeNumber(name: string, value: number, bound: number): number {
  if (Number.isInteger(value) && value > 0 && value < bound) return value;
  throw new TallystickError("InvalidArgument", `${name} must be a whole number from 1 to ${bound - 1}.`);
}

function organizationInfo({ createdAtMs, rateLimit, ...rest }: OrganizationDetails): OrganizationInfo {
  return { ...rest, createdAt: new Date(createdAtMs).toISOString(), rateLimit };
}

function vaultInfo({ id, name, createdAtMs }: VaultDetails): VaultInfo {
  return { id, name, createdAt: new Date(createdAtMs).toISOString() };
}

function tokenInfo(details: TokenDetails): TokenInfo {
  const { id, organizationId, vaultId, description, createdBy, expiresAtMs } = details;
  const tenantScope = vaultId === "" ? "organization" : "vault";
  return {
    id,
    role: details.role as TokenRole,
    scope: organizationId === "" ? "cluster" : tenantScope,
    organizationId: organizationId === "" ? undefined : organizationId,
    vault: vaultId === "" ? undefined : { id: vaultId, name: details.vaultName },
    description,
    createdAt: new Date(details.createdAtMs).toISOString(),
    createdBy,
    expiresAt: expiresAtMs === undefined ? undefined : new Date(expiresAtMs).toISOString(),
  };
}
