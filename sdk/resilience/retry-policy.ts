import type { RetryOptions, RetryPolicy } from "../options.js";
import type { CallCategory } from "../transport/transport.js";
import { choiceOption, numberOption } from "../validation.js";

export type Policy = { readonly [Field in keyof RetryPolicy]-?: NonNullable<RetryPolicy[Field]> };

export const NO_RETRIES: Policy = { mode: "never", maxRetries: 0, initialBackoffMs: 25, maxBackoffMs: 250 };

export function resolvePolicies(options: RetryOptions | false = {}): Record<CallCategory, Policy> {
  if (options === false) return { read: NO_RETRIES, idempotentWrite: NO_RETRIES, otherWrite: NO_RETRIES };
  const resolve = (own: RetryPolicy | undefined, mode: Policy["mode"]): Policy => {
    const setting = (name: Exclude<keyof Policy, "mode">) =>
      numberOption(`retry.${name}`, own?.[name] ?? options[name], 0);
    const initialBackoffMs = setting("initialBackoffMs") ?? NO_RETRIES.initialBackoffMs;
    return {
      mode: choiceOption("retry mode", own?.mode, ["always", "connection-only", "never"]) ?? mode,
      maxRetries: setting("maxRetries") ?? Number.POSITIVE_INFINITY,
      initialBackoffMs,
      maxBackoffMs: setting("maxBackoffMs") ?? Math.max(initialBackoffMs, NO_RETRIES.maxBackoffMs),
    };
  };
  return {
    read: resolve(options.reads, "always"),
    idempotentWrite: resolve(options.idempotentWrites, "always"),
    otherWrite: resolve(options.otherWrites, "connection-only"),
  };
}

/** Doubles with each wait. The upper half is random, so that clients which failed together do not return together. */
export function backoffMs(policy: Policy, waitsSoFar: number, retryAfterMs = 0): number {
  const ceilingMs = Math.min(policy.maxBackoffMs, policy.initialBackoffMs * 2 ** Math.min(waitsSoFar, 30));
  return Math.max(retryAfterMs, ceilingMs / 2) + (Math.random() * ceilingMs) / 2;
}
