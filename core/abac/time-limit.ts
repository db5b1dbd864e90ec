import { TimeoutError } from "./errors.js";

export interface TimeLimit {
  signal: AbortSignal;
  /** Throws once the limit has passed. Synchronous work keeps the timer from firing, so work must ask as it goes. */
  check(): void;
}

export async function withinTimeLimit<T>(limitMs: number, work: (limit: TimeLimit) => Promise<T>): Promise<T> {
  const controller = new AbortController();
  const { signal } = controller;
  const deadline = performance.now() + limitMs;
  const expire = () => controller.abort(new TimeoutError(limitMs));
  const check = () => {
    if (performance.now() > deadline) expire();
    signal.throwIfAborted();
  };
  const expiry = new Promise<never>((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
  const timer = setTimeout(expire, limitMs);
  try {
    const result = await Promise.race([expiry, work({ signal, check })]);
    check();
    return result;
  } finally {
    clearTimeout(timer);
  }
}
