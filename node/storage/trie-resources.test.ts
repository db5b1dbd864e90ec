import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { edgesPrefix, StateKeys } from "../../core/ledger/state-keys.js";
import { MemoryStore } from "../../core/merkle/memory-store.js";
import { EMPTY_ROOT, TrieReader, type TrieView } from "../../core/merkle/trie.js";
import { updateTrie } from "../../core/merkle/trie-update.js";
import { TrieCache } from "./trie-cache.js";
import { NewestTrie } from "./trie-resources.js";

const keys = new StateKeys(new Uint8Array(32));
const resources = ["a", "b", "folder"].flatMap((type) => ["1", "2", "3"].map((id) => ({ type, id })));
const subjects = [
  { type: "user", id: "1" },
  { type: "user", id: "2" },
  { type: "group", id: "1", relation: "member" },
];
const KEYS = [
  keys.entity("key"),
  ...resources.flatMap((resource) =>
    subjects.map((subject) => keys.relationship({ resource, relation: "viewer", subject })),
  ),
];
const PREFIXES = resources.map(({ type, id }) => edgesPrefix(keys.object(type, id), "viewer", "object"));

const answers = (view: TrieView) =>
  JSON.stringify([KEYS.map((key) => view.get(key)), PREFIXES.map((prefix) => view.leavesUnder(prefix))]);

describe("the cache of resources", () => {
  it("answers as the trie does after every write and delete, and through views of earlier roots", () => {
    const change = fc.tuple(fc.constantFrom(...KEYS), fc.constantFrom("", "v", "x".repeat(9000), undefined, undefined));
    const cache = new TrieCache(0);
    const property = fc.property(fc.array(fc.array(change, { maxLength: 8 }), { minLength: 8 }), (batches) => {
      const store = new MemoryStore();
      const newest = new NewestTrie(store, cache);
      let root = EMPTY_ROOT;
      for (const batch of batches) {
        const earlier = { view: newest.at(root), expected: answers(new TrieReader(store, root)) };
        root = updateTrie(store, root, new Map(batch));
        const view = newest.at(root);
        expect(answers(earlier.view)).toBe(earlier.expected);
        expect(answers(view)).toBe(answers(new TrieReader(store, root)));
      }
    });
    fc.assert(property, { seed: 6, numRuns: 100 });
  });

  it("forgets everything when too much has changed to compare", () => {
    const store = new MemoryStore();
    const newest = new NewestTrie(store, new TrieCache(0));
    const many = Array.from({ length: 15_000 }, (_, index) =>
      keys.relationship({ resource: { type: "a", id: `${index}` }, relation: "viewer", subject: subjects[0]! }),
    );
    const before = updateTrie(store, EMPTY_ROOT, new Map(many.map((key) => [key, "old"])));
    expect(newest.at(before).get(many[7]!)).toBe("old");
    const after = updateTrie(store, before, new Map(many.map((key) => [key, "new"])));
    expect(newest.at(after).get(many[7]!)).toBe("new");
  });
});
