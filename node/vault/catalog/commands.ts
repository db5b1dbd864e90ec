import { randomBytes } from "node:crypto";
import type { MasterKeyName } from "../../storage/keyring.js";
import { newVaultId } from "../../tenants/ids.js";
import type { CatalogRecord, RateLimit, TokenRecord, VaultRecord } from "./records.js";

export type NewVault = Pick<VaultRecord, "id" | "name" | "salt" | "dataKey" | "signingKey">;

/** What a caller asks for. `token` is the id of its tenant token, which must still be valid when the entry applies. */
export type TenantCommand = { organization: string; token?: string | undefined } & (
  | { type: "setRateLimit"; rateLimit?: RateLimit | undefined }
  | { type: "createVault"; vault: NewVault; requestId: string; actor: string }
  | { type: "deleteVault"; vault: string; requestId: string }
  | {
      type: "createToken";
      details: Pick<TokenRecord, "hash" | "role" | "description" | "createdBy">;
      vault?: string | undefined;
      expiresInMs?: number | undefined;
      /** Tokens are judged by the wall clock. The shard's may be far ahead of it, since it never goes back. */
      nowMs: number;
    }
  | { type: "revokeToken"; id: string; requestId: string }
);

/** The steps of a move. Each is safe to repeat. */
export type MoveCommand = { organization: string; moveId: string } & (
  | { type: "freeze" }
  | { type: "thaw" }
  | { type: "depart" }
  | { type: "beginArrival"; records: CatalogRecord[] }
  | { type: "finishArrival" }
  | { type: "activate"; actor: string; clockMs: number }
  /** Erases the copy that the move has left behind, on whichever side. */
  | { type: "discard" }
);

export type ShardCommand =
  | { type: "createOrganization"; organization: string; name: string }
  | { type: "deleteOrganization"; organization: string }
  | { type: "rotateKey"; key: MasterKeyName }
  | { type: "recordEvent"; event: string; actor: string; onceId: string };

/** A change to a shard other than a write to a vault. */
export type CatalogCommand = TenantCommand | MoveCommand | ShardCommand;

/** The leader draws a vault's randomness, so that applying is deterministic. */
export function newVault(name: string): NewVault {
  const secret = () => randomBytes(32).toString("hex");
  return { id: newVaultId(), name, salt: secret(), dataKey: secret(), signingKey: secret() };
}
