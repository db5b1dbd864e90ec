import { randomBytes } from "node:crypto";
import Database from "better-sqlite3";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { edgesPrefix, StateKeys } from "../../core/ledger/state-keys.js";
import { LIMITS } from "../../core/limits.js";
import { KeptNodes } from "../../core/merkle/kept-nodes.js";
import { MemoryStore } from "../../core/merkle/memory-store.js";
import { SentNodes } from "../../core/merkle/sent-nodes.js";
import { leavesOf, proofOf, readProof } from "../../core/merkle/trie.fixture.js";
import { EMPTY_ROOT, TrieReader } from "../../core/merkle/trie.js";
import { MAX_VALUE_BYTES } from "../../core/merkle/trie-hashes.js";
import { updateTrie } from "../../core/merkle/trie-update.js";
import { TriePages } from "./trie-pages.js";

const keys = new StateKeys(new Uint8Array(32));
const longestName = (last: string) => last.padStart(LIMITS.nameBytes, "n");
const [type, relation] = [longestName("t"), longestName("r")];

/** The longest keys that there can be. Some part only in their last byte, past what a node can skip. */
const RESOURCES = Array.from({ length: 150 }, (_, index) => {
  const resource = { type, id: `${index}` };
  const subjects = ["a", "b", "c", "d"].map((name) => ({
    type,
    id: name === "d" ? "2" : "1",
    relation: longestName(name),
  }));
  return {
    prefix: edgesPrefix(keys.object(type, resource.id), relation, "userset"),
    keys: subjects.map((subject) => keys.relationship({ resource, relation, subject })),
  };
});
const KEYS = RESOURCES.flatMap((resource) => resource.keys);
const anyValue = fc.constantFrom("", "v".repeat(64), "v".repeat(65), "v".repeat(MAX_VALUE_BYTES), undefined, undefined);
const anyChanges = fc.array(fc.tuple(fc.constantFrom(...KEYS), anyValue), { minLength: 60, maxLength: 60 });
const anyResources = fc.array(fc.constantFrom(...RESOURCES), { minLength: 20, maxLength: 20 });

/** Two vaults under the smallest cache, whose pages have the same numbers. */
function vaultsAfter(lastPage: number) {
  const database = new Database(":memory:");
  const pages = new TriePages(database, { cacheBytes: 0 });
  const vaults = [1, 2].map((slot) => {
    database.exec(`INSERT INTO trie_pages VALUES ((${slot} << 32) + ${lastPage}, x'')`);
    const store = pages.open({ id: `vlt_${slot}`, slot, dataKey: randomBytes(32) });
    const model = new Map<string, string | undefined>(KEYS.map((key) => [key, `${slot}`]));
    const memory = new MemoryStore();
    return {
      model,
      store,
      root: updateTrie(store, EMPTY_ROOT, model),
      newest: pages.newest(store),
      session: { sent: new SentNodes(), kept: new KeptNodes() },
      twin: { store: memory, root: updateTrie(memory, EMPTY_ROOT, model), sent: new SentNodes() },
    };
  });
  return { pages, vaults };
}

describe("a paged store", () => {
  it.each([
    ["pass 2^31", 2 ** 19 - 100],
    ["pass 2^32", 2 ** 20 - 100],
    ["are the highest there are", 2 ** 32 - 5000],
  ])("reads and proves the longest keys and values as memory does, when its refs %s", (_, lastPage) => {
    const { pages, vaults } = vaultsAfter(lastPage);
    const rounds = fc.sample(fc.tuple(anyChanges, anyResources), { seed: 7, numRuns: 24 });
    for (const [round, [changes, asked]] of rounds.entries()) {
      const vault = vaults[round % 2]!;
      const { model, store, session, twin } = vault;
      for (const [key, value] of changes) model.set(key, value);
      vault.root = updateTrie(store, vault.root, new Map(changes));
      twin.root = updateTrie(twin.store, twin.root, new Map(changes));
      if (round % 3 === 0) pages.flush();
      const { root } = vault;
      expect(root.hash).toBe(twin.root.hash);
      for (const { prefix, keys } of asked) {
        const proof = proofOf(store, root, [prefix], session.sent);
        expect(Buffer.compare(proof, proofOf(twin.store, twin.root, [prefix], twin.sent))).toBe(0);
        for (const view of [new TrieReader(store, root), vault.newest.at(root), readProof(root, proof, session.kept)]) {
          expect(view.leavesUnder(prefix)).toEqual(leavesOf(model, prefix));
          expect(keys.map((key) => view.get(key))).toEqual(keys.map((key) => model.get(key)));
        }
      }
    }
    for (const { root } of vaults) expect(root.ref).toBeGreaterThan((lastPage + 100) * 4096);
  });
});
