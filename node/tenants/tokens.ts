import { hash, randomBytes } from "node:crypto";
import { TallystickError } from "../../core/errors.js";

const TENANT_TOKEN = /^tst_([0-9a-f]{24})_[0-9a-f]{64}$/;

export function newClusterToken(): string {
  return `tsc_${randomBytes(32).toString("hex")}`;
}

/** An organization or vault token. It names its organization, so that it is routed with no look at what it asks for. */
export function newTenantToken(organizationId: string): string {
  return `tst_${organizationId.slice("org_".length)}_${randomBytes(32).toString("hex")}`;
}

/** The organization whose shard can judge a token. Any other text is to be judged as a cluster token. */
export function organizationOfToken(token: string): string | undefined {
  const digits = TENANT_TOKEN.exec(token)?.[1];
  return digits === undefined ? undefined : `org_${digits}`;
}

/** All that is stored of a token. A token is random, so a fast hash is enough. */
export function hashToken(token: string): string {
  return hash("sha256", `tallystick token v1\n${token}`, "hex");
}

/** `tok_…`: names a token in lists, and as the actor of its writes. */
export function tokenId(tokenHash: string): string {
  return `tok_${tokenHash.slice(0, 24)}`;
}

export function hasExpired(token: { expiresMs?: number | undefined }, nowMs: number): boolean {
  return token.expiresMs !== undefined && token.expiresMs <= nowMs;
}

/** The one answer to a token that is unknown, expired or revoked, or whose organization does not exist. */
export function invalidToken(): TallystickError {
  return new TallystickError(
    "Unauthorized",
    "The token is not valid: it is mistyped, expired or revoked. Ask an administrator for a new one.",
  );
}
