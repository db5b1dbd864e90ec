import { TallystickError } from "../../core/errors.js";
import { organizationNameHash } from "../../core/organization-name.js";
import { requireTenantName } from "../../core/tenant-name.js";
import { ClusterServiceDefinition } from "../../proto/generated/tallystick/v1/cluster.js";
import { type OrganizationDetails, TenantServiceDefinition } from "../../proto/generated/tallystick/v1/tenant.js";
import type { CallOptions } from "../options.js";
import type { Transport } from "../transport/transport.js";
import { positiveNumber, text } from "../validation.js";
import { allPages, reading, writing } from "./calls.js";

const { methods } = TenantServiceDefinition;
const NAMES_ASKED_AT_ONCE = 64;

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

export class OrganizationsAdmin {
  readonly #transport: Transport;
  readonly #onDeleted: (organization: string) => void;

  constructor(transport: Transport, onDeleted: (organization: string) => void) {
    this.#onDeleted = onDeleted;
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
    let done = false;
    while (!done) {
      ({ done } = await this.#transport.call(methods.deleteOrganization, { organizationId }, writing(options)));
    }
    this.#onDeleted(organization);
  }

  /** Undefined lifts the limit. */
  async setRateLimit(
    organization: string,
    limit: RateLimit | undefined,
    options: CallOptions = {},
  ): Promise<OrganizationInfo> {
    const rateLimit = limit && {
      callsPerSecond: positiveNumber("callsPerSecond", limit.callsPerSecond, 2 ** 32),
      burst: limit.burst === undefined ? 0 : positiveNumber("burst", limit.burst, 2 ** 32),
    };
    return organizationInfo(
      await this.#transport.call(methods.setRateLimit, { rateLimit }, writing(options, organization)),
    );
  }

  async #idOf(organization: string, options: CallOptions): Promise<string> {
    const request = text("organization", organization).startsWith("org_")
      ? { organizationId: organization }
      : { organizationNameHash: organizationNameHash(organization) };
    const place = await this.#transport.call(ClusterServiceDefinition.methods.locate, request, reading(options));
    return place.organizationId;
  }
}

function organizationInfo({ createdAtMs, rateLimit, ...rest }: OrganizationDetails): OrganizationInfo {
  return { ...rest, createdAt: new Date(createdAtMs).toISOString(), rateLimit };
}
