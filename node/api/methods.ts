import { BackupServiceDefinition } from "../../proto/generated/tallystick/v1/backup.js";
import { ClusterServiceDefinition } from "../../proto/generated/tallystick/v1/cluster.js";
import { TenantServiceDefinition } from "../../proto/generated/tallystick/v1/tenant.js";
import { VaultServiceDefinition } from "../../proto/generated/tallystick/v1/vault.js";
import { BACKUP_RULES } from "../backup/rules.js";
import { CLUSTER_RULES } from "../directory/rules.js";
import { TENANT_RULES } from "../tenants/rules.js";
import { VAULT_RULES } from "../vault/ledger/rules.js";
import type { MethodRule } from "./call.js";

export interface Method {
  name: string;
  /** `/package.Service/Method` */
  path: string;
  /** Undefined denies the method to everyone. */
  rule: MethodRule | undefined;
}

interface Definition {
  fullName: string;
  methods: Record<string, { name: string }>;
}

const SERVICES: [Definition, Readonly<Record<string, MethodRule>>][] = [
  [VaultServiceDefinition, VAULT_RULES],
  [TenantServiceDefinition, TENANT_RULES],
  [ClusterServiceDefinition, CLUSTER_RULES],
  [BackupServiceDefinition, BACKUP_RULES],
];

/** Every unary method that clients may call, by its name, which is unique across the services. */
export const METHODS: ReadonlyMap<string, Method> = new Map(
  SERVICES.flatMap(([{ fullName, methods }, rules]) =>
    Object.values(methods).map(({ name }) => {
      return [name, { name, path: `/${fullName}/${name}`, rule: rules[name] }] as const;
    }),
  ),
);
