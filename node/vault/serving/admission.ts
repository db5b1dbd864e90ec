import { TallystickError } from "../../../core/errors.js";
import type { Tenant } from "../catalog/catalog.js";
import type { RateLimit } from "../catalog/records.js";

const MEBIBYTE = 1024 * 1024;
const QUEUE_RETRY_MS = 50;

interface Load {
  calls: number;
  bytes: number;
}

/** How much may be under way in one shard on one node. */
export const QUEUE_LIMITS = {
  vault: { calls: 8192, bytes: 48 * MEBIBYTE },
  organization: { calls: 16_384, bytes: 96 * MEBIBYTE },
  shard: { calls: 65_536, bytes: 256 * MEBIBYTE },
  /** What an organization may have under way even when others have filled the shard. */
  reserved: { calls: 64, bytes: 64 * 1024 },
} as const satisfies Record<string, Load>;

interface Account extends Load {
  vaults: Map<string, Load>;
  /** Calls that the rate limit allows at `refilledMs`. */
  allowance: number;
  refilledMs: number;
}

/** Bounds the work that a shard takes on, for each vault, each organization and in all. */
export class Admission {
  refusedCalls = 0;
  readonly #total: Load = { calls: 0, bytes: 0 };
  /** An account goes when the catalog drops its organization. */
  readonly #accounts = new WeakMap<Tenant, Account>();

  get queuedCalls(): number {
    return this.#total.calls;
  }

  /** Throws RateLimited, or counts a call until `release`. An empty `vaultId` is the organization's own line. */
  admit(tenant: Tenant, vaultId: string, bytes: number, metered: boolean): void {
    const account = this.#accountOf(tenant);
    const vault = account.vaults.get(vaultId) ?? { calls: 0, bytes: 0 };
    const shardHasRoom = fits(this.#total, QUEUE_LIMITS.shard, bytes) || fits(account, QUEUE_LIMITS.reserved, bytes);
    if (!shardHasRoom || !fits(account, QUEUE_LIMITS.organization, bytes) || !fits(vault, QUEUE_LIMITS.vault, bytes)) {
      throw this.#refuse("Too many calls are under way. Send fewer at once, and retry this one.", QUEUE_RETRY_MS);
    }
    const { rateLimit } = tenant.record;
    if (metered && rateLimit !== undefined) this.#charge(account, rateLimit);
    if (vault.calls === 0) account.vaults.set(vaultId, vault);
    count(vault, 1, bytes);
    count(account, 1, bytes);
    count(this.#total, 1, bytes);
  }

  release(tenant: Tenant, vaultId: string, bytes: number): void {
    const account = this.#accountOf(tenant);
    const vault = account.vaults.get(vaultId) as Load;
    count(vault, -1, -bytes);
    count(account, -1, -bytes);
    count(this.#total, -1, -bytes);
    if (vault.calls === 0) account.vaults.delete(vaultId);
  }

  /** A token bucket that is refilled when it is used, so an idle organization needs no timer. */
  #charge(account: Account, { callsPerSecond, burst }: RateLimit): void {
    const nowMs = performance.now();
    const earned = ((nowMs - account.refilledMs) * callsPerSecond) / 1000;
    account.allowance = Math.min(burst, account.allowance + earned);
    account.refilledMs = nowMs;
    if (account.allowance < 1) {
      const waitMs = Math.ceil(((1 - account.allowance) * 1000) / callsPerSecond);
      throw this.#refuse(
        `The organization is limited to ${callsPerSecond} calls a second. Retry in ${waitMs} ms.`,
        waitMs,
      );
    }
    account.allowance -= 1;
  }

  #refuse(message: string, retryAfterMs: number): TallystickError {
    this.refusedCalls += 1;
    return new TallystickError("RateLimited", message, { retryAfterMs });
  }

  #accountOf(tenant: Tenant): Account {
    let account = this.#accounts.get(tenant);
    if (account === undefined) {
      account = { calls: 0, bytes: 0, vaults: new Map(), allowance: Infinity, refilledMs: 0 };
      this.#accounts.set(tenant, account);
    }
    return account;
  }
}

function fits(load: Load, limit: Load, bytes: number): boolean {
  return load.calls < limit.calls && load.bytes + bytes <= limit.bytes;
}

function count(load: Load, calls: number, bytes: number): void {
  load.calls += calls;
  load.bytes += bytes;
}
