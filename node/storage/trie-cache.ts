import { RingCache } from "./trie-ring.js";
import { StrideCache } from "./trie-strides.js";

const PASSING_SHARE = 0.1;
const TYPICAL_PAGE_BYTES = 2000;
const TYPICAL_LASTING_BYTES = 240;

/** Decrypted trie data within a fixed budget. */
export class TrieCache {
  /** Pages that were just read or written. Most are not needed again, and must not push out what is. */
  readonly passing: RingCache;
  /** Pages that were needed again, and small things made from pages. */
  readonly lasting: RingCache;
  readonly strides = new StrideCache();
  /** Off while pages are read for something that is cached in their place. */
  keepsPages = true;
  #owners = 0;

  constructor(cacheBytes: number) {
    this.passing = new RingCache(cacheBytes * PASSING_SHARE, TYPICAL_PAGE_BYTES);
    this.lasting = new RingCache(cacheBytes * (1 - PASSING_SHARE), TYPICAL_LASTING_BYTES);
  }

  /** Never the same twice, so to take a new one forgets all that was cached under the old. */
  newOwner(): number {
    return ++this.#owners;
  }
}
