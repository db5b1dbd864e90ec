import { type ErrorKind, invalid, TallystickError } from "../../core/errors.js";
import type { Question } from "../authorization-client.js";
import type { CheckOptions, DegradationOptions, FailureMode, Logger } from "../options.js";
import { choiceOption, numberOption } from "../validation.js";
import { DecisionCache } from "./decision-cache.js";
import { type QueuedWrite, WriteQueue } from "./write-queue.js";

const FAILURE_MODES: readonly FailureMode[] = ["fail-closed", "fail-open", "propagate"];
const FAILURE_MEMORY_MS = 60_000;

export interface Answers {
  allowed: boolean[];
  height: number;
}

/** Decides what happens to checks and writes while the cluster does not answer. */
export class Degradation {
  readonly #options: DegradationOptions | undefined;
  readonly #logger: Logger | undefined;
  readonly #cache: DecisionCache | undefined;
  readonly #queueLimits: { maxQueueSize: number; flushIntervalMs: number } | undefined;
  readonly #queues = new Map<string, WriteQueue>();
  /** The vaults whose last call failed, oldest failure first. */
  readonly #failing = new Map<string, { kind: ErrorKind; atMs: number }>();

  constructor(options: DegradationOptions | undefined, logger: Logger | undefined) {
    this.#options = options;
    this.#logger = logger;
    const { onError, checkFallback, writeFallback } = options ?? {};
    choiceOption("degradation.onError", onError, FAILURE_MODES);
    if (checkFallback) {
      choiceOption("checkFallback.strategy", checkFallback.strategy ?? null, ["error", "cache", "fixed", "custom"]);
    }
    if (writeFallback) choiceOption("writeFallback.strategy", writeFallback.strategy ?? null, ["error", "queue"]);
    if (checkFallback?.strategy === "cache") {
      const maxAgeMs = numberOption("checkFallback.maxAgeMs", checkFallback.maxAgeMs, 0);
      if (maxAgeMs === undefined) throw invalid("A cache fallback needs maxAgeMs.");
      const maxEntries = numberOption("checkFallback.maxEntries", checkFallback.maxEntries, 1) ?? 10_000;
      this.#cache = new DecisionCache(maxAgeMs, Math.floor(maxEntries));
    }
    if (writeFallback?.strategy === "queue") {
      this.#queueLimits = {
        maxQueueSize: numberOption("writeFallback.maxQueueSize", writeFallback.maxQueueSize, 1) ?? 1000,
        flushIntervalMs: numberOption("writeFallback.flushIntervalMs", writeFallback.flushIntervalMs, 1) ?? 1000,
      };
    }
  }

  get queuesWrites(): boolean {
    return this.#queueLimits !== undefined;
  }

  /** Whether a check has anything to fall back on. One that has not needs nothing of this class. */
  covers(options: CheckOptions): boolean {
    return this.#options !== undefined || options.onError !== undefined;
  }

  /** `ask` is told when one attempt is enough: in an outage, no caller should sit through the retries again. */
  async check(
    vault: string,
    questions: readonly Question[],
    options: CheckOptions,
    ask: (once: boolean) => Promise<Answers>,
  ): Promise<boolean[]> {
    const ownMode = choiceOption("onError", options.onError, FAILURE_MODES);
    const mode = ownMode ?? this.#defaultMode();
    // A stale replica may still allow what this client has revoked, so only strong answers are kept.
    const keepable = options.at === undefined && (options.consistency ?? "strong") === "strong";
    const keep = keepable ? this.#cache?.beginQuestion() : undefined;
    const keys = this.#cache ? questions.map((question) => cacheKey(vault, question, options)) : [];
    const last = this.#failing.get(vault);
    const inOutage = last !== undefined && last.kind !== "RateLimited" && isRecent(last);
    try {
      const { allowed, height } = await ask(inOutage && mode !== "propagate");
      this.#recovered(vault);
      for (const [index, key] of keys.entries()) keep?.(key, { allowed: allowed[index] === true, height });
      return allowed;
    } catch (error) {
      if (!isDegradable(error, options)) throw error;
      this.#failed(vault, error);
      const answers: boolean[] = [];
      for (const [index, question] of questions.entries()) {
        const fallback = ownMode ? undefined : await this.#fallBack(question, keys[index], options, error);
        answers.push(fallback ?? this.#answerByMode(mode, error));
      }
      return answers;
    }
  }

  /** Runs anything that may take access away. */
  change<Result>(run: () => Promise<Result>): Promise<Result> {
    return this.#cache ? this.#cache.during(run) : run();
  }

  /** For changes that cannot be queued: they must not overtake writes that are. */
  requireNoBacklog(vault: string): void {
    if (!this.#queues.get(vault)?.stalled) return;
    throw new TallystickError("Unavailable", "Earlier writes to this vault are still queued. Try again after them.");
  }

  enqueue<Result>(vault: string, write: QueuedWrite<Result>): Promise<Result> {
    if (!this.#queueLimits) return write.attempt();
    const queue = this.#queues.get(vault) ?? this.#newQueue(vault, this.#queueLimits);
    const attempt = async () => {
      try {
        const result = await write.attempt();
        this.#recovered(vault);
        return result;
      } catch (error) {
        if (isDegradable(error, write)) this.#failed(vault, error);
        throw error;
      }
    };
    return queue.submit({ ...write, attempt });
  }

  async close(): Promise<void> {
    await Promise.all([...this.#queues.values()].map((queue) => queue.close()));
  }

  #newQueue(vault: string, limits: { maxQueueSize: number; flushIntervalMs: number }): WriteQueue {
    const onEmpty = () => this.#queues.get(vault) === queue && this.#queues.delete(vault);
    const queue: WriteQueue = new WriteQueue({ ...limits, onEmpty });
    this.#queues.set(vault, queue);
    return queue;
  }

  #defaultMode(): FailureMode {
    return this.#options?.onError ?? (this.#options?.checkFallback?.strategy === "error" ? "propagate" : "fail-closed");
  }

  async #fallBack(question: Question, key: string | undefined, options: CheckOptions, error: TallystickError) {
    const fallback = this.#options?.checkFallback;
    if (fallback?.strategy === "fixed") return fallback.allowed === true;
    if (fallback?.strategy === "custom") {
      const [subject, permission, resource] = question;
      try {
        const answer = await fallback.decide({ subject, permission, resource, context: options.context, error });
        return answer === undefined ? undefined : answer === true;
      } catch {
        this.#logger?.warn("The custom check fallback threw, so the failure mode decides.");
        return undefined;
      }
    }
    const cached = key === undefined || options.at !== undefined ? undefined : this.#cache?.get(key);
    const { consistency } = options;
    const leastHeight = typeof consistency === "object" && "atLeast" in consistency ? consistency.atLeast : 0;
    return cached && cached.height >= leastHeight ? cached.allowed : undefined;
  }

  #answerByMode(mode: FailureMode, error: TallystickError): boolean {
    if (mode === "propagate") throw error;
    if (mode === "fail-closed") return false;
    (this.#logger ?? console).warn(`Tallystick failed open: ${error.kind} in request ${error.requestId}.`);
    return true;
  }

  #failed(vault: string, error: TallystickError): void {
    const starts = this.#failing.size === 0;
    this.#forget(vault);
    this.#failing.set(vault, { kind: error.kind, atMs: performance.now() });
    if (!starts) return;
    this.#logger?.warn(`Tallystick is degraded: ${error.kind} in request ${error.requestId}.`);
    this.#callHook(() => this.#options?.onStart?.(error));
  }

  #recovered(vault: string): void {
    if (this.#failing.size === 0) return;
    this.#forget(vault);
    if (this.#failing.size === 0) this.#callHook(() => this.#options?.onEnd?.());
  }

  /** Also drops old failures: a vault that is never asked again must not keep the client degraded. */
  #forget(vault: string): void {
    this.#failing.delete(vault);
    for (const [other, failure] of this.#failing) {
      if (isRecent(failure)) return;
      this.#failing.delete(other);
    }
  }

  /** A hook that fails must change no answer. */
  #callHook(hook: () => unknown): void {
    new Promise((resolve) => resolve(hook())).catch(() => this.#logger?.warn("A degradation hook threw."));
  }
}

function isRecent({ atMs }: { atMs: number }): boolean {
  return performance.now() - atMs < FAILURE_MEMORY_MS;
}

function isDegradable(error: unknown, { signal }: Pick<CheckOptions, "signal">): error is TallystickError {
  return error instanceof TallystickError && error.retriable && !signal?.aborted;
}

function cacheKey(vault: string, question: Question, { context, assume, verify }: CheckOptions): string {
  return JSON.stringify([vault, question, context, assume, verify !== false]);
}
