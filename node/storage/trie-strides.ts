import { strideOf, walkStride } from "../../core/merkle/strides.js";
import type { NodeStore } from "../../core/merkle/trie-node.js";

const SLOT_BITS = 16;
/** A start and its four bits; the owner and the position in the key; the end. */
const SLOT_NUMBERS = 3;
/** More than any key has. */
const KEY_BITS = 2 ** 16;

/** Where recent strides ended. Each has one slot, which it takes from whichever was there. */
export class StrideCache {
  readonly #slots = new Float64Array(SLOT_NUMBERS * 2 ** SLOT_BITS);

  /** `owner` is above zero, and stands for the store. */
  stride(store: NodeStore, owner: number, ref: number, key: string, from: number): number {
    const slots = this.#slots;
    const way = ref * 16 + strideOf(key, from);
    const place = owner * KEY_BITS + from;
    const slot = SLOT_NUMBERS * (Math.imul(way ^ Math.imul(owner, 0x85ebca6b), 0x9e3779b1) >>> (32 - SLOT_BITS));
    if (slots[slot] === way && slots[slot + 1] === place) return slots[slot + 2] as number;
    const end = walkStride(store, { ref, key, from });
    slots[slot] = way;
    slots[slot + 1] = place;
    slots[slot + 2] = end;
    return end;
  }
}
