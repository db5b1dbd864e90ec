import { TallystickError } from "../../core/errors.js";
import type { CallOptions } from "../options.js";

/** A node forgets a request id after 24 hours, and a repeat after that could be applied twice. */
const LONGEST_WAIT_MS = 12 * 60 * 60_000;

export interface QueuedWrite<Result> extends CallOptions {
  /** What it touches. Two writes that share a key are never in flight together. */
  keys: readonly string[];
  requestId: string;
  /** One attempt. Each repeats the request id. */
  attempt(): Promise<Result>;
}

export interface QueueSettings {
  maxQueueSize: number;
  flushIntervalMs: number;
  onEmpty(): void;
}

interface Entry {
  write: QueuedWrite<unknown>;
  inFlight: boolean;
  /** Its caller has been told of a failure, so it is not tried again. */
  abandoned: boolean;
  run(): Promise<void>;
  reject(reason: unknown): void;
}

/**
 * Keeps one vault's writes in order through an outage. While all is well, unrelated writes run side by side; after a
 * failure, one at a time until none is left.
 */
export class WriteQueue {
  readonly #settings: QueueSettings;
  readonly #entries = new Set<Entry>();
  readonly #unstarted = new Set<Entry>();
  readonly #busyKeys = new Set<string>();
  #inFlight = 0;
  #stalledBy: TallystickError | undefined;
  #pause: NodeJS.Timeout | undefined;
  #onRest: (() => void) | undefined;

  constructor(settings: QueueSettings) {
    this.#settings = settings;
  }

  get stalled(): boolean {
    return this.#stalledBy !== undefined;
  }

  /** Settles only when the write is committed or refused, or when its own deadline or signal ends the wait. */
  submit<Result>(write: QueuedWrite<Result>): Promise<Result> {
    const { signal, requestId } = write;
    let release = () => {};
    return new Promise<Result>((resolve, reject) => {
      const entry: Entry = {
        write,
        inFlight: false,
        abandoned: false,
        run: () => write.attempt().then(resolve),
        reject,
      };
      const onAbort = () => this.#abandon(entry, signal?.reason);
      const onTimeout = () => this.#abandon(entry, unconfirmed("Timeout", "Its time ran out", requestId));
      const timer = setTimeout(onTimeout, Math.min(write.timeoutMs ?? LONGEST_WAIT_MS, LONGEST_WAIT_MS));
      signal?.addEventListener("abort", onAbort);
      release = () => {
        clearTimeout(timer);
        signal?.removeEventListener("abort", onAbort);
      };
      if (signal?.aborted) reject(signal.reason);
      else if (this.stalled && this.#entries.size >= this.#settings.maxQueueSize) reject(this.#fullError(requestId));
      else {
        this.#entries.add(entry);
        this.#unstarted.add(entry);
      }
      this.#pump();
    }).finally(() => release());
  }

  /** Tries once more to commit what is queued, and rejects what is then left. */
  async close(): Promise<void> {
    await new Promise<void>((resolve) => {
      this.#onRest = resolve;
      this.#resume();
    });
    for (const entry of this.#entries) {
      this.#abandon(entry, unconfirmed("Unavailable", "The client was closed", entry.write.requestId));
    }
  }

  #pump(): void {
    if (this.#entries.size === 0) {
      clearTimeout(this.#pause);
      this.#settings.onEmpty();
    }
    if (this.#entries.size === 0 || this.#pause) this.#onRest?.();
    else if (this.stalled) {
      const [oldest] = this.#entries;
      if (oldest && this.#inFlight === 0) void this.#run(oldest);
    } else {
      for (const entry of this.#unstarted) {
        if (entry.write.keys.some((key) => this.#busyKeys.has(key))) break;
        void this.#run(entry);
      }
    }
  }

  async #run(entry: Entry): Promise<void> {
    this.#unstarted.delete(entry);
    entry.inFlight = true;
    this.#inFlight++;
    for (const key of entry.write.keys) this.#busyKeys.add(key);
    try {
      await entry.run();
      this.#entries.delete(entry);
    } catch (error) {
      if (error instanceof TallystickError && error.retriable && !entry.abandoned) this.#stall(error);
      else {
        this.#entries.delete(entry);
        entry.reject(error);
      }
    }
    entry.inFlight = false;
    this.#inFlight--;
    for (const key of entry.write.keys) this.#busyKeys.delete(key);
    if (this.stalled && this.#inFlight === 0) this.#shedExcess();
    this.#pump();
  }

  #stall(error: TallystickError): void {
    this.#stalledBy = error;
    const pauseMs = Math.max(this.#settings.flushIntervalMs, error.retryAfterMs ?? 0);
    this.#pause ??= setTimeout(() => this.#resume(), pauseMs);
  }

  #resume(): void {
    clearTimeout(this.#pause);
    this.#pause = undefined;
    this.#pump();
  }

  /** More writes than the queue holds may have been in flight when the outage began. The newest give way. */
  #shedExcess(): void {
    if (this.#entries.size <= this.#settings.maxQueueSize) return;
    for (const entry of [...this.#entries].slice(this.#settings.maxQueueSize)) {
      this.#abandon(entry, unconfirmed("Unavailable", "The write queue was full", entry.write.requestId));
    }
  }

  #abandon(entry: Entry, reason: unknown): void {
    entry.abandoned = true;
    entry.reject(reason);
    if (entry.inFlight) return;
    this.#entries.delete(entry);
    this.#unstarted.delete(entry);
    if (this.#entries.size === 0 || !this.stalled) this.#pump();
  }

  #fullError(requestId: string): TallystickError {
    const message = `The write queue is full (${this.#entries.size} writes), so this write was not sent. Try it again later.`;
    return new TallystickError("Unavailable", message, { requestId, cause: this.#stalledBy });
  }
}

function unconfirmed(kind: "Timeout" | "Unavailable", reason: string, requestId: string): TallystickError {
  const message = `${reason} before a queued write was confirmed. It may have been applied: repeat it with its request id.`;
  return new TallystickError(kind, message, { requestId });
}
