import { MAX_KEPT_NODES } from "./proof-format.js";

const FIRST_CAPACITY = 64;

/**
 * The nodes that one client was told to keep, by 63 bits of their hashes. A mistake here cannot mislead the client,
 * which finds nodes by their whole hash: it misses one, and asks for a whole proof.
 */
export class SentNodes {
  #table = new Int32Array(2 * FIRST_CAPACITY);
  #count = 0;

  get memoryBytes(): number {
    return this.#table.byteLength;
  }

  get full(): boolean {
    return this.#count >= MAX_KEPT_NODES;
  }

  /** The hash is at `offset`. */
  has(bytes: Uint8Array, offset: number): boolean {
    return this.#table[this.#slot(int32At(bytes, offset), int32At(bytes, offset + 4) | 1) + 1] !== 0;
  }

  add(bytes: Uint8Array, offset: number): void {
    this.#put(int32At(bytes, offset), int32At(bytes, offset + 4) | 1);
    if (++this.#count * 8 <= this.#table.length * 3) return;
    const old = this.#table;
    this.#table = new Int32Array(2 * old.length);
    for (let slot = 0; slot < old.length; slot += 2) {
      if (old[slot + 1] !== 0) this.#put(old[slot] as number, old[slot + 1] as number);
    }
  }

  #put(first: number, second: number): void {
    const slot = this.#slot(first, second);
    this.#table[slot] = first;
    this.#table[slot + 1] = second;
  }

  /** Where the pair is, or else the free slot where it belongs. `second` is never zero, which marks a free one. */
  #slot(first: number, second: number): number {
    const table = this.#table;
    const mask = table.length - 2;
    let slot = first & mask;
    while (table[slot + 1] !== 0 && (table[slot + 1] !== second || table[slot] !== first)) slot = (slot + 2) & mask;
    return slot;
  }
}

function int32At(bytes: Uint8Array, offset: number): number {
  const high = ((bytes[offset] as number) << 24) | ((bytes[offset + 1] as number) << 16);
  return high | ((bytes[offset + 2] as number) << 8) | (bytes[offset + 3] as number);
}
