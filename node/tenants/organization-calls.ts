// The calls about one organization. They run in its shard, already authorized, and need no directory.

import { randomUUID } from "node:crypto";
import { TallystickError } from "../../core/errors.js";
import { LIMITS } from "../../core/limits.js";
import { requireTenantName } from "../../core/tenant-name.js";
import {
  CreateTokenRequest,
  CreateTokenResponse,
  CreateVaultRequest,
  DeleteVaultRequest,
  ListTokensRequest,
  ListTokensResponse,
  ListVaultsRequest,
  ListVaultsResponse,
  OrganizationDetails,
  RevokeTokenRequest,
  SetRateLimitRequest,
  type TokenDetails,
  VaultDetails,
} from "../../proto/generated/tallystick/v1/tenant.js";
import type { IncomingCall } from "../api/call.js";
import { decodeRequest } from "../api/decode-request.js";
import type { Tenant } from "../vault/catalog/catalog.js";
import { newVault, type TenantCommand } from "../vault/catalog/commands.js";
import type { TokenRecord, VaultRecord } from "../vault/catalog/records.js";
import type { Access } from "../vault/serving/access.js";
import type { Shard } from "../vault/shard.js";
import { pageOf } from "./pages.js";
import { checkTokenRequest } from "./token-requests.js";
import { hashToken, newTenantToken } from "./tokens.js";

const EMPTY_RESPONSE = new Uint8Array();

export async function answerOrganizationCall(
  shard: Shard,
  call: IncomingCall,
  { tenant, actor, token }: Access,
  region: string,
): Promise<Uint8Array> {
  const caller = { organization: tenant.record.id, token };
  const requestId = call.header.requestId === "" ? randomUUID() : call.header.requestId;
  const execute = async (command: TenantCommand) => (await shard.lead()).execute(command);
  switch (call.method) {
    case "GetOrganization":
      return describeOrganization(tenant, region);
    case "SetRateLimit": {
      const wanted = decodeRequest(SetRateLimitRequest, call.request).rateLimit;
      if (wanted?.callsPerSecond === 0) {
        throw new TallystickError(
          "InvalidArgument",
          "A rate limit is at least one call a second. Leave it out for none.",
        );
      }
      const rateLimit = wanted && { ...wanted, burst: wanted.burst === 0 ? wanted.callsPerSecond : wanted.burst };
      await execute({ ...caller, type: "setRateLimit", rateLimit });
      return describeOrganization(tenant, region);
    }
    case "CreateVault": {
      const { name } = decodeRequest(CreateVaultRequest, call.request);
      requireTenantName("A vault", name);
      const record = await execute({ ...caller, type: "createVault", vault: newVault(name), requestId, actor });
      return VaultDetails.encode(describeVault(record as VaultRecord)).finish();
    }
    case "ListVaults": {
      const { items, cursor } = pageOf(tenant.vaults.values(), decodeRequest(ListVaultsRequest, call.request).cursor);
      return ListVaultsResponse.encode({ vaults: items.map(describeVault), cursor }).finish();
    }
    case "DeleteVault": {
      const vault = bounded(decodeRequest(DeleteVaultRequest, call.request).vault);
      await execute({ ...caller, type: "deleteVault", vault, requestId });
      return EMPTY_RESPONSE;
    }
    case "CreateToken": {
      const request = decodeRequest(CreateTokenRequest, call.request);
      const secret = newTenantToken(tenant.record.id);
      const { description, expiresInMs } = request;
      const details = { hash: hashToken(secret), role: checkTokenRequest(request), description, createdBy: actor };
      const vault = request.vault === "" ? undefined : bounded(request.vault);
      const record = await execute({ ...caller, type: "createToken", details, vault, expiresInMs, nowMs: Date.now() });
      return CreateTokenResponse.encode({
        token: secret,
        details: describeToken(tenant, record as TokenRecord),
      }).finish();
    }
    case "ListTokens": {
      const live = [...tenant.tokens.values()].filter((record) => (record.expiresAtMs ?? Infinity) > Date.now());
      const { items, cursor } = pageOf(live, decodeRequest(ListTokensRequest, call.request).cursor);
      return ListTokensResponse.encode({
        tokens: items.map((record) => describeToken(tenant, record)),
        cursor,
      }).finish();
    }
    case "RevokeToken":
      await execute({
        ...caller,
        type: "revokeToken",
        id: bounded(decodeRequest(RevokeTokenRequest, call.request).id),
        requestId,
      });
      return EMPTY_RESPONSE;
    default:
      throw new TallystickError("Internal", `No code answers ${call.method}.`);
  }
}

export function describeOrganization({ record, vaults }: Tenant, region: string): Uint8Array {
  const { id, name, createdAtMs, rateLimit } = record;
  return OrganizationDetails.encode({ id, name, region, createdAtMs, vaults: vaults.size, rateLimit }).finish();
}

function describeVault({ id, name, createdAtMs }: VaultRecord): VaultDetails {
  return { id, name, createdAtMs };
}

function describeToken(tenant: Tenant, record: TokenRecord): TokenDetails {
  const { id, role, description, createdAtMs, expiresAtMs, createdBy, vault = "" } = record;
  const scope = {
    organizationId: record.organization,
    vaultId: vault,
    vaultName: tenant.vaults.get(vault)?.name ?? "",
  };
  return { id, role, description, createdAtMs, expiresAtMs, createdBy, ...scope };
}

/** A name or id is looked up only when its entry applies, and must not bloat the log on its way there. */
function bounded(nameOrId: string): string {
  if (nameOrId.length <= LIMITS.nameBytes) return nameOrId;
  throw new TallystickError("InvalidArgument", `No name or id is longer than ${LIMITS.nameBytes} bytes.`);
}
