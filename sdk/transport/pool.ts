import { TallystickError } from "../../core/errors.js";
import { Connection } from "./connection.js";
import type { Dialer } from "./dialer.js";

const REMEMBERED_ADDRESSES = 256;

/** `urgent` when a call has nowhere else to go, `background` when it only might have somewhere better. */
export type Urgency = "urgent" | "background";

const REDIAL_MS = {
  urgent: { first: 20, longest: 250 },
  background: { first: 250, longest: 30_000 },
} as const;

interface Endpoint {
  connection: Connection;
  failures: number;
  failedAtMs: number;
  error: TallystickError | undefined;
}

/** At most one connection to each address, and what is known of those that failed. */
export class Pool {
  /** Addresses that nodes have named. With them, the client outlives its seed hosts. */
  readonly learned = new Set<string>();
  readonly #endpoints = new Map<string, Endpoint>();
  readonly #dial: Dialer;
  readonly #onChange: () => void;
  #closed = false;

  constructor(dial: Dialer, onChange: () => void) {
    this.#dial = dial;
    this.#onChange = onChange;
  }

  /** The newest connection to an address, in whatever state. */
  connection(address: string): Connection | undefined {
    return this.#endpoints.get(address)?.connection;
  }

  errorOf(address: string): TallystickError | undefined {
    return this.#endpoints.get(address)?.error;
  }

  learn(addresses: readonly string[]): void {
    for (const address of addresses) {
      this.learned.delete(address);
      this.learned.add(address);
    }
    for (const oldest of this.learned) {
      if (this.learned.size <= REMEMBERED_ADDRESSES) break;
      this.learned.delete(oldest);
    }
  }

  /** Does nothing if the address is connected, is being dialled, or failed a moment ago. */
  dial(address: string, urgency: Urgency): void {
    const before = this.#endpoints.get(address);
    if (this.#closed || (before && !isDue(before, urgency))) return;
    if (!before) this.#forgetOneIfFull();
    const endpoint: Endpoint = {
      connection: new Connection(address, this.#dial, (error) => {
        endpoint.error = error;
        endpoint.failures = error ? endpoint.failures + 1 : 0;
        endpoint.failedAtMs = performance.now();
        this.#onChange();
      }),
      failures: before?.failures ?? 0,
      failedAtMs: 0,
      error: before?.error,
    };
    this.#endpoints.set(address, endpoint);
  }

  close(): void {
    this.#closed = true;
    const error = closedError();
    for (const { connection } of this.#endpoints.values()) connection.close(error);
  }

  #forgetOneIfFull(): void {
    if (this.#endpoints.size < REMEMBERED_ADDRESSES) return;
    for (const [address, { connection }] of this.#endpoints) {
      if (connection.state !== "closed") continue;
      this.#endpoints.delete(address);
      return;
    }
  }
}

/** Not `Unavailable`: a fallback must never answer for a client that was closed. */
export function closedError(): TallystickError {
  return new TallystickError("InvalidArgument", "The client is closed. Connect a new one.");
}

function isDue(endpoint: Endpoint, urgency: Urgency): boolean {
  if (endpoint.connection.state !== "closed") return false;
  const { first, longest } = REDIAL_MS[urgency];
  const waitMs = Math.min(longest, first * 2 ** (endpoint.failures - 1));
  return performance.now() - endpoint.failedAtMs >= waitMs;
}
