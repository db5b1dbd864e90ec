import { invalid, TallystickError } from "../../core/errors.js";
import { TenantServiceDefinition, type TokenDetails } from "../../proto/generated/tallystick/v1/tenant.js";
import type { CallOptions } from "../options.js";
import type { CallSettings, Transport } from "../transport/transport.js";
import { positiveNumber, text } from "../validation.js";
import { allPages, reading, writing } from "./calls.js";

const { methods } = TenantServiceDefinition;

export type TokenRole = "reader" | "writer" | "admin";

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

/** Each method is about cluster tokens, unless it is given an organization. */
export class TokensAdmin {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** `token` is shown only this once. */
  async create(wanted: NewToken, options: CallOptions = {}): Promise<TokenInfo & { token: string }> {
    const { organization, role, vault, description } = wanted;
    // An empty name or a null is a mistake, and must not widen the token to the next scope.
    for (const [name, value] of Object.entries({ organization, vault })) {
      if (value !== undefined && text(name, value) === "") throw invalid(`A token's ${name} must not be empty.`);
    }
    const expiresInMs =
      wanted.expiresInMs === undefined ? undefined : positiveNumber("expiresInMs", wanted.expiresInMs, 2 ** 53);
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
