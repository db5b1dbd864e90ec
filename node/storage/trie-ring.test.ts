import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { RingCache } from "./trie-ring.js";

describe("the ring cache", () => {
  const entryOf = (owner: number, key: number) => Buffer.alloc(1 + ((key * 7919) % 60_000), `${owner} ${key};`);

  it("gives an entry back whole, or not at all", () => {
    const uses = fc.array(fc.tuple(fc.integer({ min: 1, max: 2 }), fc.nat(30)), { minLength: 500, maxLength: 500 });
    const property = fc.property(uses, (sequence) => {
      const cache = new RingCache(0, 4000);
      for (const [owner, key] of sequence) {
        const entry = entryOf(owner, key);
        const found = cache.find(owner, key);
        const start = found >= 0 ? found : cache.add(owner, key, entry);
        expect(entry.equals(cache.bytes.subarray(start, start + entry.length))).toBe(true);
      }
    });
    fc.assert(property, { seed: 5, numRuns: 10 });
  });

  it("keeps what is in use while the rest passes through", () => {
    const cache = new RingCache(0, 100);
    for (let key = 0; key < 2000; key++) {
      cache.add(1, key, new Uint8Array(4000));
      expect(cache.find(1, 0)).toBeGreaterThanOrEqual(0);
    }
    expect(cache.find(1, 1)).toBe(-1);
  });
});
