import { requireTenantName } from "../../core/tenant-name.js";
import { TenantServiceDefinition, type VaultDetails } from "../../proto/generated/tallystick/v1/tenant.js";
import type { CallOptions } from "../options.js";
import type { Transport } from "../transport/transport.js";
import { allPages, reading, writing } from "./calls.js";

const { methods } = TenantServiceDefinition;

export interface VaultInfo {
  id: string;
  name: string;
  createdAt: string;
}

export class VaultsAdmin {
  readonly #transport: Transport;
  readonly #onDeleted: (organization: string, vault: string) => void;

  constructor(transport: Transport, onDeleted: (organization: string, vault: string) => void) {
    this.#onDeleted = onDeleted;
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
    this.#onDeleted(organization, vault);
  }
}

function vaultInfo({ id, name, createdAtMs }: VaultDetails): VaultInfo {
  return { id, name, createdAt: new Date(createdAtMs).toISOString() };
}
