import type { MethodRule } from "../api/call.js";

const READ_CLUSTER = { scope: "cluster", role: "admin", effect: "read" } as const;
const WRITE_CLUSTER = { scope: "cluster", role: "admin", effect: "write" } as const;
const WRITE_ORGANIZATION = { scope: "organization", role: "admin", effect: "write" } as const;

/** Who may call each method of TenantService. */
export const TENANT_RULES: Readonly<Record<string, MethodRule>> = {
  ReserveOrganization: WRITE_CLUSTER,
  CreateOrganization: WRITE_ORGANIZATION,
  GetOrganization: { scope: "organization", role: "reader", effect: "read" },
  ListOrganizations: { scope: "cluster", role: "reader", effect: "read" },
  MoveOrganization: WRITE_CLUSTER,
  DeleteOrganization: WRITE_CLUSTER,
  SetRateLimit: WRITE_ORGANIZATION,
  CreateVault: WRITE_ORGANIZATION,
  ListVaults: { scope: "organization", role: "reader", effect: "read" },
  DeleteVault: WRITE_ORGANIZATION,
  CreateToken: WRITE_ORGANIZATION,
  ListTokens: { scope: "organization", role: "admin", effect: "read" },
  RevokeToken: WRITE_ORGANIZATION,
  CreateClusterToken: WRITE_CLUSTER,
  ListClusterTokens: READ_CLUSTER,
  RevokeClusterToken: WRITE_CLUSTER,
  RotateKeys: WRITE_CLUSTER,
};

/** Methods that run in an organization's shard, but are not the organization's own to call. */
export const CLUSTER_TOKEN_METHODS: ReadonlySet<string> = new Set(["CreateOrganization", "SetRateLimit"]);
