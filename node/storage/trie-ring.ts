const WAYS = 4;
/** Fewer than there are ways, since a full bucket forgets an entry early. */
const ENTRIES_PER_BUCKET = 2;
const BUCKET_BYTES = WAYS * 2 * Float64Array.BYTES_PER_ELEMENT;
/** An entry starts with its owner and its length. */
const HEAD_WORDS = 2;
const HEAD_BYTES = 4 * HEAD_WORDS;
const SMALLEST_BYTES = 1024 * 1024;
const LARGEST_BYTES = 2 ** 31 - 4;

/**
 * A cache of byte strings with a fixed size and no object for each entry. Entries are written round a ring, over the
 * oldest. One that is used when it is in the last quarter of its life is written again, so what is in use stays.
 */
export class RingCache {
  readonly bytes: Uint8Array;
  /** How many bytes were ever written. An offset is good for as long as this does not change. */
  written: number;
  readonly #words: Uint32Array;
  /** Pairs of a key and the value of `written` at which its entry starts. */
  readonly #index: Float64Array;
  readonly #buckets: number;
  /** The value of `written` at which the ring last started over. */
  #lapStart: number;

  /** The budget covers the index too. */
  constructor(budgetBytes: number, typicalEntryBytes: number) {
    const budget = Math.min(LARGEST_BYTES, Math.max(SMALLEST_BYTES, budgetBytes));
    const buckets = Math.ceil(budget / (typicalEntryBytes * ENTRIES_PER_BUCKET + BUCKET_BYTES));
    const capacity = 4 * Math.floor((budget - buckets * BUCKET_BYTES) / 4);
    this.bytes = new Uint8Array(capacity);
    this.#words = new Uint32Array(this.bytes.buffer);
    this.#index = new Float64Array(buckets * WAYS * 2);
    this.#buckets = buckets;
    // The zeros of a new index then read as entries that were overwritten long ago.
    this.written = this.#lapStart = 2 * capacity;
  }

  /** Where the entry's bytes start, or -1. */
  find(owner: number, key: number): number {
    const index = this.#index;
    const capacity = this.bytes.length;
    const bucket = this.#bucket(owner, key);
    for (let slot = bucket; slot < bucket + 2 * WAYS; slot += 2) {
      if (index[slot] !== key) continue;
      const position = index[slot + 1] as number;
      const age = this.written - position;
      if (age > capacity) continue;
      const head = (position >= this.#lapStart ? position - this.#lapStart : position - this.#lapStart + capacity) | 0;
      if (this.#words[head >>> 2] !== owner) continue;
      const start = head + HEAD_BYTES;
      if (4 * age < 3 * capacity) return start;
      const length = this.#words[(head >>> 2) + 1] as number;
      const renewed = this.#claim(slot, key, length);
      // The old entry may lie in the space just claimed, so it moves before its new head is written.
      this.bytes.copyWithin(renewed, start, start + length);
      return this.#label(renewed, owner, length);
    }
    return -1;
  }

  add(owner: number, key: number, entry: Uint8Array): number {
    const index = this.#index;
    const bucket = this.#bucket(owner, key);
    let oldest = bucket;
    for (let slot = bucket + 2; slot < bucket + 2 * WAYS; slot += 2) {
      if ((index[slot + 1] as number) < (index[oldest + 1] as number)) oldest = slot;
    }
    const start = this.#claim(oldest, key, entry.length);
    this.bytes.set(entry, start);
    return this.#label(start, owner, entry.length);
  }

  /** The entry whose bytes start at `start`. */
  entryAt(start: number): Uint8Array {
    return this.bytes.subarray(start, start + (this.#words[(start >>> 2) - 1] as number));
  }

  /** How many bytes were written since that entry was. */
  ageAt(start: number): number {
    const age = this.written - this.#lapStart - start;
    return age >= 0 ? age : age + this.bytes.length;
  }

  /** It may drop another owner's entry with the same key too. */
  drop(owner: number, key: number): void {
    const bucket = this.#bucket(owner, key);
    for (let slot = bucket; slot < bucket + 2 * WAYS; slot += 2) {
      if (this.#index[slot] === key) this.#index[slot + 1] = 0;
    }
  }

  #claim(slot: number, key: number, length: number): number {
    const size = HEAD_BYTES + ((length + 3) & ~3);
    if (this.written - this.#lapStart + size > this.bytes.length) {
      this.#lapStart += this.bytes.length;
      this.written = this.#lapStart;
    }
    this.#index[slot] = key;
    this.#index[slot + 1] = this.written;
    this.written += size;
    return (this.written - size - this.#lapStart + HEAD_BYTES) | 0;
  }

  #label(start: number, owner: number, length: number): number {
    this.#words[(start >>> 2) - HEAD_WORDS] = owner;
    this.#words[(start >>> 2) - HEAD_WORDS + 1] = length;
    return start;
  }

  #bucket(owner: number, key: number): number {
    const mixed = Math.imul(key ^ Math.imul(owner, 0x85ebca6b), 0x9e3779b1);
    return (((mixed >>> 0) * 2 ** -32 * this.#buckets) | 0) * 2 * WAYS;
  }
}
