import { invalid, TallystickError } from "../core/errors.js";
import { requireTenantName } from "../core/tenant-name.js";
import { BackupsAdmin } from "./admin/backups.js";
import { ClusterAdmin } from "./admin/cluster.js";
import { KeysAdmin } from "./admin/keys.js";
import { OrganizationsAdmin } from "./admin/organizations.js";
import { RegionsAdmin } from "./admin/regions.js";
import { TokensAdmin } from "./admin/tokens.js";
import { VaultsAdmin } from "./admin/vaults.js";
import type { ClientOptions, VaultOptions } from "./options.js";
import { Degradation } from "./resilience/degradation.js";
import { SessionTransport } from "./transport/session-transport.js";
import type { Transport } from "./transport/transport.js";
import { text } from "./validation.js";
import { VaultLink } from "./vault/link.js";
import { VaultTrust } from "./vault/trust.js";
import { VaultClient } from "./vault/vault-client.js";

export interface Admin {
  readonly organizations: OrganizationsAdmin;
  readonly vaults: VaultsAdmin;
  readonly tokens: TokensAdmin;
  readonly keys: KeysAdmin;
  readonly cluster: ClusterAdmin;
  readonly regions: RegionsAdmin;
  readonly backups: BackupsAdmin;
}

export interface OrganizationClient {
  readonly client: Client;
  /** The name or id that it was asked for by. */
  readonly name: string;
  /** By name or `vlt_…` id. Nothing is sent until the vault is used. */
  vault(name: string, options?: VaultOptions): VaultClient;
}

/**
 * A connection to a cluster. One is enough for a process.
 *
 * @example
 * const client = await Client.connect({ hosts: ["127.0.0.1:50051"] });
 * const vault = client.organization("default").vault("default");
 * await vault.check("user:alice", "view", "document:readme");
 */
export class Client {
  readonly admin: Admin;
  readonly #options: ClientOptions;
  readonly #transport: SessionTransport;
  readonly #degradation: Degradation;
  /** By `ORGANIZATION/VAULT`, then by pinned key. Never evicted: a forgotten checkpoint would hide a rollback. */
  readonly #trust = new Map<string, Map<string | undefined, VaultTrust>>();
  #closing: Promise<void> | undefined;

  private constructor(options: ClientOptions) {
    this.#options = options;
    this.#degradation = new Degradation(options.degradation, options.logger);
    this.#transport = new SessionTransport(options);
    const transport = this.#adminTransport();
    this.admin = {
      organizations: new OrganizationsAdmin(transport, (organization) => this.#forget(organization)),
      vaults: new VaultsAdmin(transport, (organization, vault) => this.#forget(organization, vault)),
      tokens: new TokensAdmin(transport),
      keys: new KeysAdmin(transport),
      cluster: new ClusterAdmin(transport),
      regions: new RegionsAdmin(transport),
      backups: new BackupsAdmin(transport),
    };
  }

  /** Rejects if no host answers, unless `degradation` is set: an application that has fallbacks must be able to start. */
  static async connect(options: ClientOptions): Promise<Client> {
    if (typeof options !== "object" || options === null) {
      throw invalid('Give the hosts: { hosts: ["127.0.0.1:50051"] }.');
    }
    const client = new Client(options);
    try {
      await client.#transport.reachAnyHost();
    } catch (error) {
      if (options.degradation && error instanceof TallystickError && error.retriable) return client;
      await client.close();
      throw error;
    }
    return client;
  }

  /** By name or `org_…` id. */
  organization(name: string): OrganizationClient {
    requireNameOrId("An organization", name, "org_");
    return { client: this, name, vault: (vault, options = {}) => this.#vault(name, vault, options) };
  }

  /** Tries once more to commit queued writes, rejects every call that is still open, and lets the process exit. */
  close(): Promise<void> {
    this.#closing ??= (async () => {
      await this.#degradation.close();
      this.#transport.close();
      for (const byKey of this.#trust.values()) {
        for (const trust of byKey.values()) await trust.saved();
      }
    })();
    return this.#closing;
  }

  #vault(organization: string, vault: string, options: VaultOptions): VaultClient {
    requireNameOrId("A vault", vault, "vlt_");
    const name = `${organization}/${vault}`;
    const pinnedKey = options.verifierKey === undefined ? undefined : text("verifierKey", options.verifierKey).trim();
    const trust = () => this.#trust.get(name)?.get(pinnedKey) ?? this.#newTrust(name, pinnedKey);
    const dropTrust = () => {
      const byKey = this.#trust.get(name);
      if (byKey?.delete(pinnedKey) && byKey.size === 0) this.#trust.delete(name);
    };
    const [transport, degradation] = [this.#transport, this.#degradation];
    return new VaultClient(new VaultLink({ transport, degradation, organization, vault, trust, dropTrust }));
  }

  #newTrust(name: string, pinnedKey: string | undefined): VaultTrust {
    const trust = new VaultTrust({ name, pinnedKey, store: this.#options.checkpoints, logger: this.#options.logger });
    this.#trust.set(name, (this.#trust.get(name) ?? new Map()).set(pinnedKey, trust));
    return trust;
  }

  /** A vault that this client deleted may rightly come back with another key. Without `vault`, all of them. */
  #forget(organization: string, vault?: string): void {
    for (const name of this.#trust.keys()) {
      const deleted = vault === undefined ? name.startsWith(`${organization}/`) : name === `${organization}/${vault}`;
      if (deleted) this.#trust.delete(name);
    }
  }

  /** Any administrative change may take access away. */
  #adminTransport(): Transport {
    return {
      call: async (method, body, settings) => {
        const call = () => this.#transport.call(method, body, settings);
        return settings.category === "read" ? call() : this.#degradation.change(call);
      },
    };
  }
}

function requireNameOrId(what: "An organization" | "A vault", name: string, idPrefix: string): void {
  const isId = typeof name === "string" && name.startsWith(idPrefix) && /^[\w-]{1,64}$/.test(name);
  if (!isId) requireTenantName(what, name);
}
