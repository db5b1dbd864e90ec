import { LRUCache } from "lru-cache";

export interface CachedDecision {
  allowed: boolean;
  height: number;
}

/**
 * Recent answers, for use only when the cluster gives none. Any relationship may take access away (think of `banned`),
 * and one vault has several spellings, so every change that this client makes empties it.
 */
export class DecisionCache {
  readonly #entries: LRUCache<string, CachedDecision & { askedAtMs: number }>;
  readonly #maxAgeMs: number;
  #generation = 0;
  #changesInFlight = 0;

  constructor(maxAgeMs: number, maxEntries: number) {
    this.#maxAgeMs = maxAgeMs;
    this.#entries = new LRUCache({ max: maxEntries });
  }

  /** Call it before asking. What it returns keeps the answer, unless a change overlapped the question. */
  beginQuestion(): (key: string, decision: CachedDecision) => void {
    const generation = this.#generation;
    const askedAtMs = Date.now();
    return (key, decision) => {
      if (generation !== this.#generation || this.#changesInFlight > 0) return;
      if ((this.#entries.peek(key)?.height ?? 0) <= decision.height) this.#entries.set(key, { ...decision, askedAtMs });
    };
  }

  get(key: string): CachedDecision | undefined {
    const entry = this.#entries.get(key);
    // The wall clock counts the time that a machine sleeps; if it was set back, the age is unknown.
    const ageMs = entry ? Date.now() - entry.askedAtMs : -1;
    return ageMs >= 0 && ageMs <= this.#maxAgeMs ? entry : undefined;
  }

  async during<Result>(change: () => Promise<Result>): Promise<Result> {
    this.#changesInFlight++;
    if (this.#entries.size > 0) this.#entries.clear();
    try {
      return await change();
    } finally {
      this.#changesInFlight--;
      this.#generation++;
    }
  }
}
