import type { MethodRule } from "../api/call.js";

export const BACKUP_RULES = {
  CreateBackup: { scope: "cluster", role: "admin", effect: "write" },
  GetBackup: { scope: "cluster", role: "admin", effect: "read" },
  ListBackups: { scope: "cluster", role: "admin", effect: "read" },
  VerifyBackup: { scope: "cluster", role: "admin", effect: "read" },
  DeleteBackup: { scope: "cluster", role: "admin", effect: "write" },
} as const satisfies Record<string, MethodRule>;
