import { type Address, keyOf } from "./api.js";

const FIRST_BACKOFF_MS = 500;
const MAX_BACKOFF_MS = 30_000;
/** However many events arrive, one object is reconciled no more often than this. */
const MIN_INTERVAL_MS = 250;

export interface WorkQueueOptions {
  concurrency: number;
  /** Resolves to the delay before the object is looked at again, or to undefined if only an event need wake it. */
  work(address: Address): Promise<number | undefined>;
  onError(address: Address, error: unknown): void;
}

interface Item {
  address: Address;
  /** Infinity while nothing asks for another run. */
  dueMs: number;
  notBeforeMs: number;
  failures: number;
  running: boolean;
}

/** Runs work for each object: never twice at once, with events merged, and with backoff after a failure. */
export class WorkQueue {
  private readonly items = new Map<string, Item>();
  private running = 0;
  private timer: NodeJS.Timeout | undefined;
  private stopped = false;

  constructor(private readonly options: WorkQueueOptions) {}

  /** How many objects are due and not yet being worked on. */
  get depth(): number {
    const nowMs = performance.now();
    return [...this.items.values()].filter((item) => !item.running && item.dueMs <= nowMs).length;
  }

  add({ namespace, name }: Address): void {
    const address = { namespace, name };
    const item = this.items.get(keyOf(address)) ?? {
      address,
      dueMs: Infinity,
      notBeforeMs: 0,
      failures: 0,
      running: false,
    };
    item.dueMs = Math.min(item.dueMs, performance.now());
    this.items.set(keyOf(address), item);
    this.wakeIn(0);
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
  }

  private wakeIn(delayMs: number): void {
    clearTimeout(this.timer);
    if (!this.stopped) this.timer = setTimeout(() => this.dispatch(), delayMs);
  }

  private dispatch(): void {
    const startOf = (item: Item) => Math.max(item.dueMs, item.notBeforeMs);
    const waiting = [...this.items.values()].filter((item) => !item.running);
    for (const item of waiting.sort((a, b) => startOf(a) - startOf(b))) {
      if (this.running >= this.options.concurrency) return;
      const delayMs = startOf(item) - performance.now();
      if (delayMs > 0) {
        this.wakeIn(Math.ceil(delayMs));
        return;
      }
      void this.run(item);
    }
  }

  private async run(item: Item): Promise<void> {
    item.running = true;
    item.dueMs = Infinity;
    this.running += 1;
    let againInMs: number | undefined = 0;
    let restMs = MIN_INTERVAL_MS;
    try {
      againInMs = await this.options.work(item.address);
      item.failures = 0;
    } catch (error) {
      if (!this.stopped) this.options.onError(item.address, error);
      restMs = Math.min(FIRST_BACKOFF_MS * 2 ** item.failures, MAX_BACKOFF_MS);
      item.failures += 1;
    }
    item.notBeforeMs = performance.now() + restMs;
    item.dueMs = Math.min(item.dueMs, performance.now() + (againInMs ?? Infinity));
    item.running = false;
    this.running -= 1;
    if (item.dueMs === Infinity) this.items.delete(keyOf(item.address));
    this.wakeIn(0);
  }
}
