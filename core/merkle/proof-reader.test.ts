import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { bytesFor, lastByteMask } from "./bits.js";
import { sha256 } from "./crypto-node.js";
import { Writer } from "./encoding.js";
import { KeptNodes, StaleSessionError } from "./kept-nodes.js";
import { MemoryStore } from "./memory-store.js";
import { FLAG } from "./proof-format.js";
import { SentNodes } from "./sent-nodes.js";
import {
  anyBatch,
  anyKey,
  anyPrefix,
  damaged,
  leavesOf,
  proofOf,
  readProof,
  unlessRefused,
  withEachBitFlipped,
} from "./trie.fixture.js";
import { EMPTY_ROOT, type NodeStore, TrieReader } from "./trie.js";
import { branchHash, leafHash } from "./trie-hashes.js";
import { updateTrie } from "./trie-update.js";

const RUNS = { seed: 2, numRuns: 300 };
const prefixes = fc.array(anyPrefix, { minLength: 1, maxLength: 6 });

function sample(count: number) {
  const store = new MemoryStore();
  const keys = Array.from({ length: count }, (_, index) => sha256(Uint8Array.of(index >> 8, index)));
  return { store, keys, root: updateTrie(store, EMPTY_ROOT, new Map(keys.map((key) => [key, "value"]))) };
}

describe("a trie proof", () => {
  it("shows what exists, what does not, and all that is under a prefix", () => {
    const property = fc.property(anyBatch, prefixes, anyKey, (batch, asked, key) => {
      const store = new MemoryStore();
      const root = updateTrie(store, EMPTY_ROOT, batch);
      const proven = readProof(root, proofOf(store, root, [...asked, key]));
      for (const prefix of asked) expect(proven.leavesUnder(prefix)).toEqual(leavesOf(batch, prefix));
      expect(proven.get(key)).toBe(batch.get(key));
    });
    fc.assert(property, RUNS);
  });

  it("takes what it leaves out for unknown, never for absent", () => {
    let refusals = 0;
    const property = fc.property(anyBatch, prefixes, anyPrefix, (batch, asked, other) => {
      const store = new MemoryStore();
      const root = updateTrie(store, EMPTY_ROOT, batch);
      const answer = unlessRefused(() => readProof(root, proofOf(store, root, asked)).leavesUnder(other));
      if (answer === undefined) refusals++;
      else expect(answer.result).toEqual(leavesOf(batch, other));
    });
    fc.assert(property, RUNS);
    expect(refusals).toBeGreaterThan(10);
  });

  it("is refused with any one bit flipped", () => {
    const { store, root, keys } = sample(50);
    for (const changed of withEachBitFlipped(proofOf(store, root, keys.slice(0, 2)))) {
      expect(unlessRefused(() => readProof(root, changed))).toBeUndefined();
    }
  });

  it("fails only with ProofInvalid when it is damaged or random", () => {
    const { store, root, keys } = sample(50);
    const bytes = fc.oneof(damaged(proofOf(store, root, keys.slice(0, 3))), fc.uint8Array({ max: 8, maxLength: 200 }));
    const property = fc.property(bytes, (proof) => {
      expect(unlessRefused(() => readProof(root, proof).get(keys[0]!))?.result ?? "value").toBe("value");
    });
    fc.assert(property, { ...RUNS, numRuns: 3000 });
  });

  it("is refused, with no overflow of the stack, when it nests without end", () => {
    const proof = Uint8Array.from({ length: 200_000 }, (_, index) => (index % 2 === 0 ? 3 : 0));
    expect(() => readProof(sample(2).root, proof)).toThrow(/too many nodes/);
  });
});

describe("proofs in a session", () => {
  it("stay right while the trie changes", () => {
    const property = fc.property(fc.array(fc.tuple(anyBatch, prefixes), { maxLength: 8 }), (steps) => {
      const [store, sent, kept] = [new MemoryStore(), new SentNodes(), new KeptNodes()];
      const model = new Map<string, string | undefined>();
      let root = EMPTY_ROOT;
      for (const [batch, asked] of steps) {
        root = updateTrie(store, root, batch);
        for (const [key, value] of batch) model.set(key, value);
        const proven = readProof(root, proofOf(store, root, asked, sent), kept);
        for (const prefix of asked) expect(proven.leavesUnder(prefix)).toEqual(leavesOf(model, prefix));
      }
    });
    fc.assert(property, RUNS);
  });

  it("are the same with strides as without, in a dense trie that keeps changing", () => {
    const { store, keys, root: first } = sample(3000);
    let strides = 0;
    const striding = (allowed: boolean): NodeStore => ({
      get bytes() {
        return store.bytes;
      },
      locate: (ref) => store.locate(ref),
      append: (node) => store.append(node),
      stride(ref, key, from) {
        const end = allowed ? store.stride(ref, key, from) : 0;
        if (end !== 0) strides++;
        return end;
      },
    });
    const [sent, alsoSent, kept] = [new SentNodes(), new SentNodes(), new KeptNodes()];
    const model = new Map<string, string | undefined>(keys.map((key) => [key, "value"]));
    const index = fc.nat(keys.length - 1);
    const asked = fc.tuple(index, fc.constantFrom(1, 2, 32)).map(([at, length]) => keys[at]!.slice(0, length));
    const step = fc.tuple(index, fc.constantFrom("new", undefined), fc.array(asked, { minLength: 1, maxLength: 12 }));
    let root = first;
    for (const [changed, value, wanted] of fc.sample(step, RUNS)) {
      root = updateTrie(store, root, new Map([[keys[changed]!, value]]));
      model.set(keys[changed]!, value);
      const proof = proofOf(striding(true), root, wanted, sent);
      expect(Buffer.from(proof).equals(proofOf(striding(false), root, wanted, alsoSent))).toBe(true);
      for (const view of [readProof(root, proof, kept), new TrieReader(store, root)]) {
        expect(wanted.map((prefix) => view.leavesUnder(prefix))).toEqual(wanted.map((each) => leavesOf(model, each)));
      }
    }
    expect(strides).toBeGreaterThan(500);
  });

  it("leave out what was sent before, but not what lies too deep to keep", () => {
    const [store, sent, kept] = [new MemoryStore(), new SentNodes(), new KeptNodes()];
    const chain = Array.from({ length: 30 }, (_, depth) => `${"a".repeat(depth)}b`);
    const root = updateTrie(store, EMPTY_ROOT, new Map(chain.map((key) => [key, key])));
    const sizes = [chain[3]!, chain[3]!, chain[29]!, chain[29]!].map((key) => {
      const proof = proofOf(store, root, [key], sent);
      expect(readProof(root, proof, kept).get(key)).toBe(key);
      return proof.length;
    });
    expect(sizes[1]).toBe(0);
    expect(sizes[3]).toBeGreaterThan(0);
    expect(sizes[3]).toBeLessThan(sizes[2]!);
  });

  it("tell the client to start again when a reply was lost", () => {
    const { store, root, keys } = sample(100);
    const [sent, kept] = [new SentNodes(), new KeptNodes()];
    proofOf(store, root, keys, sent);
    expect(() => readProof(root, proofOf(store, root, keys, sent), kept).get(keys[0]!)).toThrow(StaleSessionError);
    expect(kept.spent).toBe(true);
  });
});

type Forged = { key: string; value: string } | { key: string; bits: number; left: Forged; right: Forged };

describe("a malformed trie", () => {
  const key = fc
    .tuple(fc.constantFrom("\x00", "\x40", "\x80"), fc.constantFrom("\x00", "\x80", ""))
    .map((parts) => parts.join(""));
  const { tree } = fc.letrec<{ tree: Forged }>((tie) => ({
    tree: fc.oneof({ maxDepth: 3 }, fc.record({ key, value: fc.constantFrom("yes", "no") }), {
      weight: 3,
      arbitrary: fc.record({ key, bits: fc.constantFrom(0, 0, 1, 8), left: tie("tree"), right: tie("tree") }),
    }),
  }));

  function hashOf(node: Forged): string {
    if ("value" in node) return leafHash(node.key, node.value);
    return branchHash(node.key, node.bits, hashOf(node.left), hashOf(node.right));
  }

  /** Each node as a fragment of its own, which lets a forger put any child under any parent. */
  function fragments(node: Forged): Uint8Array[] {
    const output = new Writer();
    if ("value" in node) {
      return [
        output
          .byte(FLAG.leaf)
          .number(node.key.length * 8)
          .latin1(node.key)
          .text(node.value)
          .toBytes(),
      ];
    }
    output.byte(0).number(node.bits);
    if (node.bits > 0) output.byte(node.key.charCodeAt(bytesFor(node.bits) - 1) & lastByteMask(node.bits));
    output.latin1(hashOf(node.left)).latin1(hashOf(node.right));
    return [output.toBytes(), ...fragments(node.left), ...fragments(node.right)];
  }

  it("never gives two answers under one root, whichever nodes are shown and however a key is asked for", () => {
    let answered = 0;
    const property = fc.property(tree, key, fc.array(fc.nat(2 ** 15), { minLength: 4 }), (forged, wanted, masks) => {
      const answers = new Set<string | undefined>();
      for (const mask of [-1, ...masks]) {
        const shown = fragments(forged).filter((_, index) => (mask >> index) & 1);
        const proven = readProof({ hash: hashOf(forged) }, Buffer.concat(shown), new KeptNodes());
        const listed = (prefix: string) => proven.leavesUnder(prefix).filter((leaf) => leaf.key === wanted);
        const ways = [
          () => [proven.get(wanted)],
          ...["", wanted[0]!].map((prefix) => () => {
            return listed(prefix).length === 0 ? [undefined] : listed(prefix).map((leaf) => leaf.value);
          }),
        ];
        for (const way of ways) {
          try {
            for (const answer of unlessRefused(way)?.result ?? []) answers.add(answer);
          } catch (thrown) {
            if (!(thrown instanceof StaleSessionError)) throw thrown;
          }
        }
      }
      answered += answers.size;
      expect(answers.size).toBeLessThanOrEqual(1);
    });
    fc.assert(property, { ...RUNS, numRuns: 1000 });
    expect(answered).toBeGreaterThan(300);
  });

  it("cannot hide a leaf on the wrong side from one question and show it to another", () => {
    const forged = { key: "", bits: 0, left: { key: "\x00", value: "a" }, right: { key: "\x40", value: "ban" } };
    const proven = readProof({ hash: hashOf(forged) }, Buffer.concat(fragments(forged)), new KeptNodes());
    expect(proven.get("\x40")).toBeUndefined();
    expect(() => proven.leavesUnder("")).toThrow(/does not belong under its parent/);
  });
});
