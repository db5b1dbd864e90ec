import { CallTable } from "../../core/call-table.js";

const SHORTEST_SWEEP_MS = 2;

export interface Interruptible {
  /** On the `performance.now()` clock. */
  readonly deadlineMs: number;
  readonly signal: AbortSignal | undefined;
  expire(): void;
  fail(reason: unknown): void;
}

interface Listener {
  calls: Set<Interruptible>;
  onAbort(): void;
}

/** Ends calls at their deadline or signal, with one timer for all of them and one listener for each signal. */
export class ActiveCalls {
  readonly #calls = new CallTable<Interruptible, Interruptible>();
  readonly #listeners = new Map<AbortSignal, Listener>();
  #timer: NodeJS.Timeout | undefined;
  #sweepAtMs = Number.POSITIVE_INFINITY;

  add(call: Interruptible): void {
    this.#calls.set(call, call);
    if (call.deadlineMs < this.#sweepAtMs) this.#sweepAt(call.deadlineMs);
    if (call.signal) this.#listenerOf(call.signal).calls.add(call);
  }

  /** Tells whether the call was still active. */
  remove(call: Interruptible): boolean {
    const { signal } = call;
    const listener = signal && this.#listeners.get(signal);
    if (signal && listener?.calls.delete(call) && listener.calls.size === 0) {
      signal.removeEventListener("abort", listener.onAbort);
      this.#listeners.delete(signal);
    }
    return this.#calls.take(call) !== undefined;
  }

  failAll(reason: unknown): void {
    clearTimeout(this.#timer);
    for (const call of this.#calls.values()) call.fail(reason);
  }

  #listenerOf(signal: AbortSignal): Listener {
    const existing = this.#listeners.get(signal);
    if (existing) return existing;
    const calls = new Set<Interruptible>();
    const onAbort = () => {
      for (const call of calls) call.fail(signal.reason);
    };
    signal.addEventListener("abort", onAbort);
    this.#listeners.set(signal, { calls, onAbort });
    return { calls, onAbort };
  }

  #sweepAt(timeMs: number): void {
    clearTimeout(this.#timer);
    this.#sweepAtMs = timeMs;
    const delayMs = Math.max(SHORTEST_SWEEP_MS, Math.ceil(timeMs - performance.now()));
    // An active call always has a socket or a backoff timer that keeps the process alive.
    this.#timer = setTimeout(() => this.#sweep(), delayMs).unref();
  }

  #sweep(): void {
    const nowMs = performance.now();
    let nextMs = Number.POSITIVE_INFINITY;
    this.#sweepAtMs = nextMs;
    for (const call of this.#calls.values()) {
      if (call.deadlineMs <= nowMs) call.expire();
      else nextMs = Math.min(nextMs, call.deadlineMs);
    }
    if (nextMs < this.#sweepAtMs) this.#sweepAt(nextMs);
  }
}
