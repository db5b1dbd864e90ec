import { type Address, hasStatus, type KubeApi } from "./api.js";
import type { Stored } from "./objects.js";

const DURATION_SECONDS = 20;
/** The holder gives up well before anyone else may take over. */
const RENEW_DEADLINE_MS = 15_000;
const RENEW_INTERVAL_MS = 3_000;
const ACQUIRE_INTERVAL_MS = 1_000;

export interface LeaseOptions {
  address: Address;
  identity: string;
  onError(error: unknown): void;
}

/** Leader election. Expiry is judged by how long this process has seen no renewal, so clocks need not agree. */
export class LeaderLease {
  private seen = { resourceVersion: "", atMs: 0 };
  private renewedAtMs = 0;

  constructor(
    private readonly api: Pick<KubeApi, "get" | "create" | "update">,
    private readonly options: LeaseOptions,
  ) {}

  /** Resolves to true once the lease is ours, or to false if the signal aborts first. */
  async acquire(signal: AbortSignal): Promise<boolean> {
    while (!signal.aborted) {
      if (await this.claim()) return true;
      await pause(ACQUIRE_INTERVAL_MS, signal);
    }
    return false;
  }

  /** Renews until the signal aborts. Rejects when it can no longer be sure that the lease is ours. */
  async hold(signal: AbortSignal): Promise<void> {
    const remainingMs = () => this.renewedAtMs + RENEW_DEADLINE_MS - performance.now();
    for (await pause(RENEW_INTERVAL_MS, signal); !signal.aborted; await pause(RENEW_INTERVAL_MS, signal)) {
      const attempt = new AbortController();
      if (remainingMs() > 0) await Promise.race([this.claim(), pause(remainingMs(), attempt.signal)]);
      attempt.abort();
      if (remainingMs() < RENEW_INTERVAL_MS) {
        throw new Error("the operator could not renew its lease, and stops so that another can take over");
      }
    }
  }

  /** Lets the next operator start without waiting for the lease to expire. */
  async release(): Promise<void> {
    const lease = await this.api.get("Lease", this.options.address);
    if (lease?.spec?.holderIdentity !== this.options.identity) return;
    await this.api.update("Lease", { ...lease, spec: { ...lease.spec, holderIdentity: "" } });
  }

  private async claim(): Promise<boolean> {
    const startedMs = performance.now();
    try {
      const lease = await this.api.get("Lease", this.options.address);
      if (lease && !this.isAvailable(lease)) return false;
      const spec = this.claimedSpec(lease);
      if (lease) await this.api.update("Lease", { ...lease, spec });
      else await this.api.create("Lease", { metadata: this.options.address, spec });
      this.renewedAtMs = startedMs;
      return true;
    } catch (error) {
      if (!hasStatus(error, 409)) this.options.onError(error);
      return false;
    }
  }

  private isAvailable({ metadata, spec }: Stored<"Lease">): boolean {
    if (!spec?.holderIdentity || spec.holderIdentity === this.options.identity) return true;
    if (metadata.resourceVersion !== this.seen.resourceVersion) {
      this.seen = { resourceVersion: metadata.resourceVersion, atMs: performance.now() };
    }
    return performance.now() - this.seen.atMs > (spec.leaseDurationSeconds ?? DURATION_SECONDS) * 1000;
  }

  private claimedSpec(lease: Stored<"Lease"> | undefined): Stored<"Lease">["spec"] {
    // A Lease's times must have exactly six decimals.
    const now = new Date().toISOString().replace("Z", "000Z");
    const held = lease?.spec?.holderIdentity === this.options.identity;
    const takeover = { acquireTime: now, leaseTransitions: (lease?.spec?.leaseTransitions ?? -1) + 1 };
    return {
      ...(held ? lease?.spec : takeover),
      holderIdentity: this.options.identity,
      leaseDurationSeconds: DURATION_SECONDS,
      renewTime: now,
    };
  }
}

function pause(durationMs: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const end = () => {
      clearTimeout(timer);
      signal.removeEventListener("abort", end);
      resolve();
    };
    const timer = setTimeout(end, signal.aborted ? 0 : durationMs);
    signal.addEventListener("abort", end);
  });
}
