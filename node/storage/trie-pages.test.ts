import { randomBytes } from "node:crypto";
import Database from "better-sqlite3";
import { describe, expect, it } from "vitest";
import { sha256 } from "../../core/merkle/crypto-node.js";
import { leavesOf } from "../../core/merkle/trie.fixture.js";
import { EMPTY_ROOT, type NodeStore, TrieReader } from "../../core/merkle/trie.js";
import { updateTrie } from "../../core/merkle/trie-update.js";
import { DamagedStorageError } from "./sealing.js";
import { TriePages } from "./trie-pages.js";

const vault = (slot: number) => ({ id: `vlt_${slot}`, slot, dataKey: randomBytes(32) });
const pagesOn = (database: Database.Database) => new TriePages(database, { cacheBytes: 0 });
const everything = (store: NodeStore, root = EMPTY_ROOT) => new TrieReader(store, root).leavesUnder("");

function batch(name: string, count: number, value = "plain secret"): Map<string, string> {
  return new Map(Array.from({ length: count }, (_, index) => [sha256(Buffer.from(`${name} ${index}`)), value]));
}

describe("trie pages", () => {
  it("keep every past root of two vaults through a cache far smaller than the data, and a restart", () => {
    const database = new Database(":memory:");
    const pages = pagesOn(database);
    const vaults = [vault(1), vault(2 ** 24)].map((owner) => ({
      owner,
      states: [{ root: EMPTY_ROOT, model: batch("", 0) }],
    }));
    for (let round = 0; round < 6; round++) {
      for (const { owner, states } of vaults) {
        const changes = new Map([
          ...batch(`${owner.id} ${round}`, 1000),
          ...batch("large", 3, `${round}`.repeat(40_000)),
        ]);
        const { root, model } = states.at(-1)!;
        states.push({ root: updateTrie(pages.open(owner), root, changes), model: new Map([...model, ...changes]) });
      }
      if (round % 2 === 1) pages.flush();
    }
    expect(pages.pendingBytes()).toBe(0);
    for (const source of [pages, pagesOn(database)]) {
      for (const { owner, states } of vaults) {
        for (const { root, model } of states) {
          expect(JSON.stringify(everything(source.open(owner), root))).toBe(JSON.stringify(leavesOf(model)));
          const reader = new TrieReader(source.open(owner), root);
          expect([...model].filter(([key, value]) => reader.get(key) !== value)).toEqual([]);
        }
      }
    }
    expect(database.serialize().includes("plain secret")).toBe(false);
  });

  it.each([
    ["altered", "UPDATE trie_pages SET sealed = randomblob(length(sealed)) WHERE id & 0xff = 2"],
    ["missing", "DELETE FROM trie_pages WHERE id & 0xff = 2"],
    ["misplaced", "UPDATE trie_pages SET sealed = (SELECT sealed FROM trie_pages LIMIT 1) WHERE id & 0xff = 2"],
  ])("report damage when one is %s", (_, damage) => {
    const [database, owner] = [new Database(":memory:"), vault(1)];
    const pages = pagesOn(database);
    const root = updateTrie(pages.open(owner), EMPTY_ROOT, batch("a", 200));
    pages.flush();
    database.exec(damage);
    expect(() => everything(pagesOn(database).open(owner), root)).toThrow(DamagedStorageError);
  });

  it("move to another slot still sealed, and take further writes there", () => {
    const [source, target, owner] = [pagesOn(new Database(":memory:")), pagesOn(new Database(":memory:")), vault(1)];
    const root = updateTrie(source.open(owner), EMPTY_ROOT, batch("a", 20_000));
    const chunks = [...source.exportRows(1)];
    expect(chunks.length).toBeGreaterThan(1);
    for (const chunk of chunks) target.importRows(7, chunk);
    const moved = target.open({ ...owner, slot: 7 });
    expect(everything(moved, updateTrie(moved, root, batch("b", 100)))).toHaveLength(20_100);
    expect(() => target.importRows(8, chunks[0]!.subarray(0, 100))).toThrow(DamagedStorageError);
  });

  it("erase one slot in steps, leave its neighbours, and forget what was cached of it", () => {
    const pages = pagesOn(new Database(":memory:"));
    const owners = [vault(1), vault(2), vault(3)];
    const roots = owners.map((owner) => {
      return updateTrie(pages.open(owner), EMPTY_ROOT, batch(owner.id, owner.slot === 2 ? 1100 : 50, "x".repeat(3000)));
    });
    pages.flush();
    expect([pages.erase(2), pages.erase(2)]).toEqual([false, true]);
    expect(() => everything(pages.open(owners[1]!), roots[1])).toThrow(DamagedStorageError);
    for (const index of [0, 2]) expect(everything(pages.open(owners[index]!), roots[index])).toHaveLength(50);
  });
});
