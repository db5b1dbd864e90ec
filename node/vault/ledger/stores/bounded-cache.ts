/** About what a map spends on one entry, and a string on itself. */
const ENTRY_OVERHEAD_BYTES = 96;

/**
 * A cache of two generations: when the young one is full, the old one is dropped whole. A hit costs one map lookup and
 * no bookkeeping, which is why the paths that every check takes use this and not a linked list.
 */
export class BoundedCache<Value> {
  readonly #generationBytes: number;
  readonly #bytesOf: (value: Value) => number;
  #young = new Map<string, Value>();
  #old = new Map<string, Value>();
  #youngBytes = 0;

  constructor(maxBytes: number, bytesOf: (value: Value) => number) {
    this.#generationBytes = maxBytes / 2;
    this.#bytesOf = bytesOf;
  }

  get(key: string): Value | undefined {
    const young = this.#young.get(key);
    if (young !== undefined) return young;
    const old = this.#old.get(key);
    if (old !== undefined) this.set(key, old);
    return old;
  }

  set(key: string, value: Value): void {
    const bytes = ENTRY_OVERHEAD_BYTES + key.length + this.#bytesOf(value);
    if (this.#youngBytes + bytes > this.#generationBytes) {
      this.#old = this.#young;
      this.#young = new Map();
      this.#youngBytes = 0;
    }
    this.#young.set(key, value);
    this.#youngBytes += bytes;
  }
}
