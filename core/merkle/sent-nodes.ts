import { MAX_KEPT_NODES } from "./proof-format.js";

const FIRST_CAPACITY = 64;

/**
 * The nodes that one client was told to keep, by 63 bits of their hashes. A mistake here cannot mislead the client,
 * which finds nodes by their whole hash: it misses one, and asks for a whole proof.
 */
export class SentNodes {
  #table = new Int32Array(2 * FIRST_CAPACITY);
  #nodes = 0;
  #entries = 0;

  get memoryBytes(): number {
    return this.#table.byteLength;
  }

  get full(): boolean {
    return this.#nodes >= MAX_KEPT_NODES;
  }

  /** The hash is at `offset`. */
  has(bytes: Uint8Array, offset: number): boolean {
    return this.#table[this.#slot(int32At(bytes, offset), int32At(bytes, offset + 4) | 1) + 1] !== 0;
  }

  add(bytes: Uint8Array, offset: number): void {
    this.#nodes++;
    this.#insert(int32At(bytes, offset), int32At(bytes, offset + 4) | 1);
  }

  /** Whether every node of the stride between two refs was noted as kept. */
  hasStride(start: number, end: number): boolean {
    return this.#table[this.#slot(scrambled(end), (start << 1) | 1) + 1] !== 0;
  }

  addStride(start: number, end: number): void {
    if (this.#entries - this.#nodes < MAX_KEPT_NODES) this.#insert(scrambled(end), (start << 1) | 1);
  }

  #insert(first: number, second: number): void {
    this.#put(first, second);
    if (++this.#entries * 8 <= this.#table.length * 3) return;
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

function scrambled(ref: number): number {
  const mixed = Math.imul(ref, 0x9e3779b1);
  return mixed ^ (mixed >>> 15);
}
