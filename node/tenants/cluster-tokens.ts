import { TallystickError } from "../../core/errors.js";
import {
  type CreateTokenRequest,
  type CreateTokenResponse,
  type ListTokensResponse,
  TokenDetails,
} from "../../proto/generated/tallystick/v1/tenant.js";
import type { Change, ClusterTokenRecord, Directory } from "../directory/records.js";
import { pageOf } from "./pages.js";
import { checkTokenRequest } from "./token-requests.js";
import { hasExpired, hashToken, newClusterToken, tokenId } from "./tokens.js";

const MAX_CLUSTER_TOKENS = 10_000;

export async function createClusterToken(
  directory: Directory,
  request: CreateTokenRequest,
  actor: string,
): Promise<CreateTokenResponse> {
  const role = checkTokenRequest(request);
  if (request.vault !== "") {
    throw new TallystickError("InvalidArgument", "A token for a vault needs the vault's organization too.");
  }
  if (request.description !== "") {
    throw new TallystickError("InvalidArgument", "A cluster token takes no description: every region would store it.");
  }
  const token = newClusterToken();
  const hash = hashToken(token);
  const createdMs = Date.now();
  const expiresMs = request.expiresInMs === undefined ? undefined : createdMs + request.expiresInMs;
  const record: ClusterTokenRecord = { id: tokenId(hash), hash, role, createdMs, expiresMs, createdBy: actor };
  await directory.update((state) => {
    const expired = [...state.tokens.values()].filter((other) => hasExpired(other, createdMs));
    if (state.tokens.size - expired.length >= MAX_CLUSTER_TOKENS) {
      throw new TallystickError("LimitExceeded", `A cluster may have ${MAX_CLUSTER_TOKENS} tokens. Revoke some first.`);
    }
    return [...expired.map(removal), { table: "tokens", key: hash, value: record }];
  });
  return { token, details: describe(record) };
}

export async function listClusterTokens(directory: Directory, after: string): Promise<ListTokensResponse> {
  await directory.refresh();
  const live = [...directory.state.tokens.values()].filter((token) => !hasExpired(token, Date.now()));
  const { items, cursor } = pageOf(live, after);
  return { tokens: items.map(describe), cursor };
}

export function revokeClusterToken(directory: Directory, id: string): Promise<void> {
  return directory.update((state) => {
    const tokens = [...state.tokens.values()];
    const token = tokens.find((candidate) => candidate.id === id);
    if (token === undefined) {
      throw new TallystickError(
        "NotFound",
        "No cluster token has that id. For a token of an organization or a vault, name the organization with --org.",
      );
    }
    const isOtherAdmin = (other: ClusterTokenRecord) =>
      other !== token && other.role === "admin" && !hasExpired(other, Date.now());
    if (token.role === "admin" && !tokens.some(isOtherAdmin)) {
      throw new TallystickError("Conflict", "That is the cluster's last admin token. Create another one first.");
    }
    return [removal(token)];
  });
}

function removal(token: ClusterTokenRecord): Change {
  return { table: "tokens", key: token.hash };
}

function describe({ id, role, createdMs, expiresMs, createdBy }: ClusterTokenRecord): TokenDetails {
  return TokenDetails.create({ id, role, createdAtMs: createdMs, expiresAtMs: expiresMs, createdBy });
}
