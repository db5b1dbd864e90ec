import type { Role } from "../../api/call.js";

export interface RateLimit {
  callsPerSecond: number;
  burst: number;
}

/**
 * A move takes the source from `frozen` (reads only) to `departed` (no calls), and the target from `arriving`
 * (a part of the rows) to `arrived` (all of them, and no calls yet). So at most one side ever answers.
 */
export type OrganizationState = "active" | "frozen" | "departed" | "arriving" | "arrived";

export interface LedgerEvent {
  event: string;
  actor: string;
}

export interface OrganizationRecord {
  kind: "organization";
  id: string;
  name: string;
  createdAtMs: number;
  state: OrganizationState;
  /** Set in every state but `active`. */
  moveId?: string | undefined;
  rateLimit?: RateLimit | undefined;
  /** Marks of the latest deletions and revocations, so that a retry of one succeeds and does nothing. */
  removals: string[];
  /** Events that came during a move, when no chain may grow. They are recorded once it is active again. */
  postponedEvents: LedgerEvent[];
}

export interface VaultRecord {
  kind: "vault";
  id: string;
  organization: string;
  name: string;
  createdAtMs: number;
  /** The request that made it, so that a retry is no conflict. */
  requestId: string;
  slot: number;
  /** In hexadecimal. */
  salt: string;
  dataKey: string;
  signingKey: string;
}

export interface TokenRecord {
  kind: "token";
  id: string;
  organization: string;
  /** An id. Without it, the token is for the whole organization. */
  vault?: string | undefined;
  hash: string;
  role: Role;
  description: string;
  createdAtMs: number;
  createdBy: string;
  expiresAtMs?: number | undefined;
}

/** Each is stored whole under the region's master key, so names are as secret as the keys beside them. */
export type CatalogRecord = OrganizationRecord | VaultRecord | TokenRecord;

/** A record to store, or the id of one to remove. */
export type CatalogChange = CatalogRecord | string;

export const CATALOG_LIMITS = {
  vaultsPerOrganization: 10_000,
  tokensPerOrganization: 10_000,
  rememberedRemovals: 32,
} as const;
