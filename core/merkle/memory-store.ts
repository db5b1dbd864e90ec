import { walkStride } from "./strides.js";
import type { NodeStore } from "./trie-node.js";

const CHUNK_SPAN = 2 ** 20;
const SMALLEST_CHUNK_BYTES = 4096;

/** Trie nodes in a few large arrays, which the garbage collector does not have to walk. */
export class MemoryStore implements NodeStore {
  bytes: Uint8Array = new Uint8Array(0);
  storedBytes = 0;
  // The empty first chunk keeps zero from being a ref.
  readonly #chunks = [this.bytes];
  #used = 0;

  locate(ref: number): number {
    const offset = ref & (CHUNK_SPAN - 1);
    this.bytes = this.#chunks[(ref - offset) / CHUNK_SPAN] as Uint8Array;
    return offset;
  }

  stride(ref: number, key: string, from: number): number {
    return walkStride(this, { ref, key, from });
  }

  append(node: Uint8Array): number {
    let chunk = this.#chunks[this.#chunks.length - 1] as Uint8Array;
    if (this.#used + node.length > chunk.length) {
      chunk = new Uint8Array(Math.min(CHUNK_SPAN, Math.max(SMALLEST_CHUNK_BYTES, node.length, this.storedBytes)));
      this.#chunks.push(chunk);
      this.#used = 0;
    }
    const ref = (this.#chunks.length - 1) * CHUNK_SPAN + this.#used;
    chunk.set(node, this.#used);
    this.#used += node.length;
    this.storedBytes += node.length;
    return ref;
  }
}
