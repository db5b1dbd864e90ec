import { randomBytes } from "node:crypto";

export function newOrganizationId(): string {
  return `org_${randomBytes(12).toString("hex")}`;
}

export function newVaultId(): string {
  return `vlt_${randomBytes(12).toString("hex")}`;
}

/** No name may start like an id, so the prefix alone tells them apart. */
export function isOrganizationId(nameOrId: string): boolean {
  return nameOrId.startsWith("org_");
}
