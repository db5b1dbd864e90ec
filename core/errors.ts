export const ERROR_KINDS = [
  "Unauthorized",
  "Forbidden",
  "NotFound",
  "InvalidArgument",
  "SchemaViolation",
  "Conflict",
  "RateLimited",
  "Unavailable",
  "Timeout",
  "LimitExceeded",
  "ProofInvalid",
  "Internal",
] as const;

export type ErrorKind = (typeof ERROR_KINDS)[number];

export interface ErrorDetails {
  requestId?: string | undefined;
  retryAfterMs?: number | undefined;
  cause?: unknown;
}

/** Every failure that Tallystick reports. A denial is not one. */
export class TallystickError extends Error {
  override readonly name: string = "TallystickError";
  readonly kind: ErrorKind;
  /** The id under which the node logged the call. */
  readonly requestId: string | undefined;
  /** How long the node asks the caller to wait before it tries again. */
  readonly retryAfterMs: number | undefined;

  constructor(kind: ErrorKind, message: string, details: ErrorDetails = {}) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    this.kind = kind;
    this.requestId = details.requestId;
    this.retryAfterMs = details.retryAfterMs;
  }

  /** Whether the same call may succeed later. */
  get retriable(): boolean {
    return this.kind === "Unavailable" || this.kind === "Timeout" || this.kind === "RateLimited";
  }
}

export function invalid(message: string, details?: ErrorDetails): TallystickError {
  return new TallystickError("InvalidArgument", message, details);
}

export function isErrorKind(text: string): text is ErrorKind {
  return (ERROR_KINDS as readonly string[]).includes(text);
}

export function messageOf(thrown: unknown): string {
  return thrown instanceof Error ? thrown.message : String(thrown);
}
