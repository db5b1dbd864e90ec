import { TallystickError } from "../../core/errors.js";

/** A call as it came in: nothing about it has been checked. */
export interface ClientCall {
  method: string;
  request: Uint8Array;
  token: string | undefined;
  /** Whether the connection showed an administrator's certificate. */
  adminCertificate: boolean;
  /** Zero outside a session. */
  session: number;
  deadlineMs: number;
  /** The router replaces it with the id in the request, if there is one. */
  requestId: string;
  /** Set by the router when another node answered: that node's address. */
  answeredBy: string | undefined;
}

const DEFAULT_TIMEOUT_MS = 60_000;
const LONGEST_TIMEOUT_MS = 24 * 3_600_000;

/** A timeout of zero or infinity stands for the default. */
export function deadlineAfter(timeoutMs: number, nowMs: number): number {
  const given = timeoutMs > 0 && Number.isFinite(timeoutMs);
  return nowMs + (given ? Math.min(timeoutMs, LONGEST_TIMEOUT_MS) : DEFAULT_TIMEOUT_MS);
}

export function bearerToken(authorization: unknown): string | undefined {
  return typeof authorization === "string" ? /^bearer +(\S{1,256}) *$/i.exec(authorization)?.[1] : undefined;
}

/** The call was not run. It reaches the client as NotLeader, with the addresses to try instead. */
export class Redirect extends TallystickError {
  readonly hints: readonly string[];
  /** Whether this same node is likely to take the call in a moment. */
  readonly electing: boolean;

  constructor(message: string, hints: readonly string[], { electing = false } = {}) {
    super("Unavailable", message);
    this.hints = hints;
    this.electing = electing;
  }
}
