import type { MethodRule } from "../../api/call.js";

const READ = { scope: "vault", role: "reader", effect: "read" } as const;
const WRITE = { scope: "vault", role: "writer", effect: "write" } as const;
const ADMINISTER = { scope: "vault", role: "admin", effect: "write" } as const;

/** Who may call each method of VaultService. */
export const VAULT_RULES: Readonly<Record<string, MethodRule>> = {
  DescribeVault: READ,
  Check: READ,
  CheckBatch: READ,
  Prove: READ,
  Explain: READ,
  LookupSubjects: READ,
  LookupResources: READ,
  Write: WRITE,
  DeleteRelationships: WRITE,
  CountRelationships: READ,
  ReadRelationships: READ,
  ValidateRelationships: READ,
  GetEntity: READ,
  ImportRelationships: WRITE,
  ReplaceRelationships: ADMINISTER,
  DeploySchema: ADMINISTER,
  RollbackSchema: ADMINISTER,
  GetSchema: READ,
  ListSchemaVersions: READ,
  ListPermissions: READ,
  DiffSchema: READ,
  SchemaImpact: READ,
  GetCheckpoint: READ,
  ReadBlocks: READ,
};
