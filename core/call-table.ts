const DELETIONS_BEFORE_RENEWAL = 1024;

/**
 * A map for what comes and goes all the time, such as calls under way. Once V8 has moved a `Map` to its old generation,
 * each table that the map outgrows stays there, and keeps the entries of that moment alive until a full collection.
 * Moving to a new `Map` now and then lets finished calls die young.
 */
export class CallTable<Key, Value> {
  #entries = new Map<Key, Value>();
  #deletions = 0;

  get size(): number {
    return this.#entries.size;
  }

  set(key: Key, value: Value): void {
    this.#entries.set(key, value);
  }

  /** Removes the entry, if there is one. */
  take(key: Key): Value | undefined {
    const value = this.#entries.get(key);
    this.#entries.delete(key);
    // A large table is renewed more rarely, so that copying it costs each deletion the same.
    if (++this.#deletions > DELETIONS_BEFORE_RENEWAL + this.#entries.size) {
      this.#entries = new Map(this.#entries);
      this.#deletions = 0;
    }
    return value;
  }

  /** A copy, oldest first. */
  values(): Value[] {
    return [...this.#entries.values()];
  }

  takeAll(): Value[] {
    const values = this.values();
    this.#entries = new Map();
    return values;
  }
}
