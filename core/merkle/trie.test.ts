import { createHash } from "node:crypto";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { ZERO_HASH } from "./bytes.js";
import { MemoryStore } from "./memory-store.js";
import { anyBatch, anyKey, anyPrefix, leavesOf } from "./trie.fixture.js";
import { EMPTY_ROOT, type Leaf, TrieReader } from "./trie.js";
import { copyTrie, graft, updateTrie } from "./trie-update.js";

const RUNS = { seed: 1, numRuns: 200 };

/** The root as docs/proofs.md defines it, over strings of ones and zeros. It shares no code with the trie. */
function referenceRoot(leaves: Leaf[]): string {
  const sha256 = (latin1: string) => createHash("sha256").update(latin1, "latin1").digest("binary");
  const uint16 = (value: number) => String.fromCharCode(value >> 8, value & 255);
  const binary = (key: string) => [...key].map((each) => each.charCodeAt(0).toString(2).padStart(8, "0")).join("");
  const [first] = leaves;
  if (first === undefined) return ZERO_HASH;
  if (leaves.length === 1) {
    return sha256(`\x10${uint16(first.key.length * 8)}${first.key}${uint16(first.value.length)}${first.value}`);
  }
  let bits = 0;
  while (leaves.every((leaf) => binary(leaf.key)[bits] === binary(first.key)[bits])) bits++;
  const octets =
    binary(first.key)
      .slice(0, bits)
      .match(/.{1,8}/g) ?? [];
  const prefix = String.fromCharCode(...octets.map((octet) => Number.parseInt(octet.padEnd(8, "0"), 2)));
  const side = (bit: string) => referenceRoot(leaves.filter((leaf) => binary(leaf.key)[bits] === bit));
  return sha256(`\x11${uint16(bits)}${prefix}${side("0")}${side("1")}`);
}

describe("the trie", () => {
  it("has the root that its leaves define, whatever the order of writes and deletes", () => {
    const property = fc.property(fc.array(anyBatch, { maxLength: 6 }), (batches) => {
      const store = new MemoryStore();
      const root = batches.reduce((before, batch) => updateTrie(store, before, batch), EMPTY_ROOT);
      const model = new Map(batches.flatMap((batch) => [...batch]));
      const oneByOne = [...model].reduceRight(
        (before, entry) => updateTrie(store, before, new Map([entry])),
        EMPTY_ROOT,
      );
      expect(root.hash).toBe(referenceRoot(leavesOf(model)));
      expect(oneByOne.hash).toBe(root.hash);
      for (const each of [root, oneByOne]) expect(new TrieReader(store, each).leavesUnder("")).toEqual(leavesOf(model));
    });
    fc.assert(property, RUNS);
  });

  it("answers at every past root as it did then", () => {
    const property = fc.property(fc.array(anyBatch, { maxLength: 5 }), anyKey, anyPrefix, (batches, key, prefix) => {
      const store = new MemoryStore();
      const states = [{ root: EMPTY_ROOT, model: new Map<string, string | undefined>() }];
      for (const batch of batches) {
        const { root, model } = states.at(-1)!;
        states.push({ root: updateTrie(store, root, batch), model: new Map([...model, ...batch]) });
      }
      for (const { root, model } of states) {
        expect(new TrieReader(store, root).get(key)).toBe(model.get(key));
        expect(new TrieReader(store, root).leavesUnder(prefix)).toEqual(leavesOf(model, prefix));
      }
    });
    fc.assert(property, RUNS);
  });

  it("stores nothing for a write of what exists or a delete of what does not", () => {
    const store = new MemoryStore();
    const leaves = new Map(Object.entries({ aa: "1", ab: "2", ba: "3" }));
    const root = updateTrie(store, EMPTY_ROOT, leaves);
    const { storedBytes } = store;
    expect(updateTrie(store, root, new Map([...leaves, ["zz", undefined]]))).toBe(root);
    expect(store.storedBytes).toBe(storedBytes);
  });

  it("grafts a subtree as if its leaves had been written one by one", () => {
    const property = fc.property(anyBatch, anyBatch, fc.constantFrom("\x01", "\x02", "\x03"), (old, fresh, prefix) => {
      const store = new MemoryStore();
      const inside = new Map([...fresh].filter(([key]) => key.startsWith(prefix)));
      const outside = [...old].filter(([key]) => !key.startsWith(prefix));
      const root = graft(store, updateTrie(store, EMPTY_ROOT, old), prefix, updateTrie(store, EMPTY_ROOT, inside));
      const leaves = leavesOf(new Map([...outside, ...inside]));
      expect(root.hash).toBe(referenceRoot(leaves));
      expect(new TrieReader(store, root).leavesUnder("")).toEqual(leaves);
    });
    fc.assert(property, RUNS);
  });

  it("copies one root into another store", () => {
    const property = fc.property(anyBatch, (batch) => {
      const [from, to] = [new MemoryStore(), new MemoryStore()];
      const root = updateTrie(from, EMPTY_ROOT, batch);
      const copy = copyTrie(from, to, root);
      expect(copy.hash).toBe(root.hash);
      expect(new TrieReader(to, copy).leavesUnder("")).toEqual(leavesOf(batch));
    });
    fc.assert(property, RUNS);
  });
});
