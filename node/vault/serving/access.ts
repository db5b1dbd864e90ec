import { TallystickError } from "../../../core/errors.js";
import { covers, type IncomingCall, type MethodRule, type Role } from "../../api/call.js";
import { CLUSTER_TOKEN_METHODS } from "../../tenants/rules.js";
import { hashToken, invalidToken, tokenId } from "../../tenants/tokens.js";
import { type Catalog, findVault, type Tenant } from "../catalog/catalog.js";
import type { TokenRecord, VaultRecord } from "../catalog/records.js";
import { noSuchOrganization, noSuchVault, organizationMoving } from "../refusals.js";

/** Who is calling, and about what. */
export interface Access {
  tenant: Tenant;
  /** Set for methods of vault scope. */
  vault: VaultRecord | undefined;
  actor: string;
  /** The id of a tenant token. */
  token: string | undefined;
}

/** Throws unless the call may run. A refusal depends only on what the caller's own token covers. */
export function authorize(catalog: Catalog, call: IncomingCall, rule: MethodRule): Access {
  const { tenant, actor, token } = identify(catalog, call, rule);
  const { state } = tenant.record;
  if (state !== "active" && (state !== "frozen" || rule.effect === "write")) throw organizationMoving();
  const vault = rule.scope === "vault" ? findVault(tenant, call.header.vault) : undefined;
  if (rule.scope === "vault" && vault === undefined) throw noSuchVault();
  return { tenant, vault, actor, token };
}

function identify(catalog: Catalog, call: IncomingCall, rule: MethodRule): Omit<Access, "vault"> {
  const { credential, header, method } = call;
  if (credential.kind === "cluster") {
    requireRole(credential.role, method, rule);
    const named = catalog.tenant(header.organization);
    if (named === undefined) throw noSuchOrganization();
    return { tenant: named, actor: credential.actor, token: undefined };
  }
  const token = findToken(catalog, credential.token);
  const tenant = token && catalog.tenant(token.organization);
  if (token === undefined || tenant === undefined) throw invalidToken();
  if (header.organization !== tenant.record.id && header.organization !== tenant.record.name) {
    throw forbidden("The token is for another organization. Name its own, with --org or in the client.");
  }
  if (token.vault !== undefined) {
    if (rule.scope !== "vault") throw forbidden(`${method} needs a token for more than one vault.`);
    if (header.vault !== token.vault && header.vault !== tenant.vaults.get(token.vault)?.name) {
      throw forbidden("The token is for another vault. Name its own, with --vault or in the client.");
    }
  }
  if (CLUSTER_TOKEN_METHODS.has(method)) throw forbidden(`${method} needs a cluster token.`);
  requireRole(token.role, method, rule);
  return { tenant, actor: token.id, token: token.id };
}

/** Undefined unless the token is stored and has not expired. */
export function findToken(catalog: Catalog, secret: string): TokenRecord | undefined {
  const hash = hashToken(secret);
  const token = catalog.token(tokenId(hash));
  return token?.hash === hash && (token.expiresAtMs ?? Infinity) > Date.now() ? token : undefined;
}

export function requireRole(role: Role, method: string, rule: MethodRule): void {
  if (!covers(role, rule.role)) throw forbidden(`${method} needs the role ${rule.role}, and the token has ${role}.`);
}

function forbidden(message: string): TallystickError {
  return new TallystickError("Forbidden", message);
}
