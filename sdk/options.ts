import type { TallystickError } from "../core/errors.js";
import type { Context, Relationship } from "../core/relationship.js";

export interface CallOptions {
  /** For the whole call, retries included. */
  timeoutMs?: number | undefined;
  /** Rejects the call with the signal's reason. A write that was already sent may still be applied. */
  signal?: AbortSignal | undefined;
}

export type Consistency = "strong" | { atLeast: number } | { maxStalenessMs: number };

/** A height, or a time as a `Date` or RFC 3339 text. */
export type When = number | Date | string;

export interface ReadOptions extends CallOptions {
  consistency?: Consistency | undefined;
  /** Reads the past. */
  at?: When | undefined;
  /** `false` takes the node's word and asks for no proof. */
  verify?: boolean | undefined;
}

export interface QuestionOptions extends ReadOptions {
  context?: Context | undefined;
  /** Relationships that hold for this one question. */
  assume?: readonly Relationship[] | undefined;
}

export type FailureMode = "fail-closed" | "fail-open" | "propagate";

export interface CheckOptions extends QuestionOptions {
  /** What to answer when the cluster is unavailable, slow or rate-limiting. Other errors always reject. */
  onError?: FailureMode | undefined;
}

export interface WriteOptions extends CallOptions {
  /** A write with the same id is applied once in 24 hours. */
  requestId?: string | undefined;
}

export interface TlsOptions {
  /** PEM. Without it, the system's authorities are trusted. */
  ca?: string | Uint8Array | undefined;
  /** A client certificate and its key, both PEM. */
  cert?: string | Uint8Array | undefined;
  key?: string | Uint8Array | undefined;
  /** The name to expect in every node's certificate, in place of the host that was dialled. */
  serverName?: string | undefined;
}

export interface RetryPolicy {
  /** `connection-only` retries a call only if no node can have run it. */
  mode?: "always" | "connection-only" | "never" | undefined;
  /** By default only the deadline and the budget end the retries. */
  maxRetries?: number | undefined;
  initialBackoffMs?: number | undefined;
  maxBackoffMs?: number | undefined;
}

export interface RetryBudgetOptions {
  /** Retries allowed for each call made within the window. */
  ratio?: number | undefined;
  /** Retries allowed however few calls were made. */
  minRetriesPerSecond?: number | undefined;
  windowMs?: number | undefined;
}

export interface RetryOptions extends Omit<RetryPolicy, "mode"> {
  budget?: RetryBudgetOptions | undefined;
  reads?: RetryPolicy | undefined;
  /** Writes that carry a request id. */
  idempotentWrites?: RetryPolicy | undefined;
  otherWrites?: RetryPolicy | undefined;
}

export interface FailedCheck {
  subject: string;
  permission: string;
  resource: string;
  context: Context | undefined;
  error: TallystickError;
}

/** Answers a check that the cluster could not. When it has no answer, the failure mode decides. */
export type CheckFallback =
  | { strategy: "error" }
  | { strategy: "cache"; maxAgeMs: number; maxEntries?: number | undefined }
  | { strategy: "fixed"; allowed: boolean }
  | { strategy: "custom"; decide(check: FailedCheck): boolean | undefined | Promise<boolean | undefined> };

export type WriteFallback =
  | { strategy: "error" }
  /** A queued write's promise settles only when the write is committed or refused. */
  | { strategy: "queue"; maxQueueSize?: number | undefined; flushIntervalMs?: number | undefined };

export interface DegradationOptions {
  /** Defaults to `fail-closed`. */
  onError?: FailureMode | undefined;
  checkFallback?: CheckFallback | undefined;
  writeFallback?: WriteFallback | undefined;
  onStart?: ((reason: TallystickError) => void) | undefined;
  onEnd?: (() => void) | undefined;
}

/** `console` and pino both fit. Messages hold no ids and no context. */
export interface Logger {
  warn(message: string): void;
  debug?(message: string): void;
}

/** What a client remembers of one vault. */
export interface TrustRecord {
  vaultId: string;
  verifierKey: string;
  /** The newest signed note that was verified, exactly. */
  checkpoint: string;
}

/**
 * Keeps trust between processes. `name` is `ORGANIZATION/VAULT` as the caller spelled them, so a store serves one
 * cluster. A vault whose id or key differs from its record, or whose history does not extend it, is `ProofInvalid`.
 */
export interface CheckpointStore {
  load(name: string): TrustRecord | undefined | Promise<TrustRecord | undefined>;
  /** Calls for one name never overlap, and `close()` waits for the last. */
  save(name: string, record: TrustRecord): void | Promise<void>;
  /** Appended to the error that a changed key or history causes: how the user forgets a record. */
  readonly remedy?: string | undefined;
}

export interface ClientOptions {
  /** `host:port` or `unix:PATH`. Any node, or a load balancer, will do. */
  hosts: readonly string[];
  token?: string | undefined;
  /** `true` trusts the system's authorities. Unix sockets never use TLS. */
  tls?: boolean | TlsOptions | undefined;
  /** The default for every call. */
  timeoutMs?: number | undefined;
  /** `false` turns retries off. Leader hints are still followed. */
  retry?: RetryOptions | false | undefined;
  /** `false` makes a write without a `requestId` one of `retry.otherWrites`. */
  autoRequestId?: boolean | undefined;
  degradation?: DegradationOptions | undefined;
  logger?: Logger | undefined;
  checkpoints?: CheckpointStore | undefined;
}

export interface VaultOptions {
  /** Pins the vault's key. Without it, the first key seen is trusted. */
  verifierKey?: string | undefined;
}
