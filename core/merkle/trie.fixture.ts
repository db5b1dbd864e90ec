import fc from "fast-check";
import { Reader, Writer } from "./encoding.js";
import type { KeptNodes } from "./kept-nodes.js";
import { ProvenTrie } from "./proof-reader.js";
import { writeTrieProof } from "./proof-writer.js";
import type { SentNodes } from "./sent-nodes.js";
import type { Leaf, NodeStore, Root } from "./trie.js";

/** Few different bytes, so that keys share long prefixes and part in every bit of a byte. */
const byte = fc.constantFrom("\x00", "\x01", "\x10", "\x7f", "\x80", "\xff");

/** Too large to be held inside a branch. */
const LARGE_VALUE = "large".repeat(20);

/** Its first byte fixes its length, so no key is a prefix of another. */
export const anyKey = fc.integer({ min: 1, max: 3 }).chain((length) => {
  return fc
    .array(byte, { minLength: length, maxLength: length })
    .map((rest) => String.fromCharCode(length) + rest.join(""));
});
export const anyPrefix = fc.tuple(anyKey, fc.nat(4)).map(([key, length]) => key.slice(0, length));
export const anyBatch = fc
  .array(fc.tuple(anyKey, fc.constantFrom("", "a", "\xffb", LARGE_VALUE, undefined, undefined)), {
    maxLength: 40,
    size: "max",
  })
  .map((entries) => new Map(entries));

export function leavesOf(model: ReadonlyMap<string, string | undefined>, prefix = ""): Leaf[] {
  return [...model.keys()]
    .filter((key) => key.startsWith(prefix) && model.get(key) !== undefined)
    .sort()
    .map((key) => ({ key, value: model.get(key)! }));
}

export function proofOf(store: NodeStore, root: Root, prefixes: string[], sent?: SentNodes): Uint8Array {
  const output = new Writer();
  writeTrieProof(output, { store, root }, prefixes, sent);
  return output.toBytes();
}

export function readProof(root: Pick<Root, "hash">, proof: Uint8Array, kept?: KeptNodes): ProvenTrie {
  return new ProvenTrie(root.hash, new Reader(proof, "proof"), kept);
}

/** The result, or undefined if the proof was refused. Any other failure is a fault, and is thrown. */
export function unlessRefused<Result>(work: () => Result): { result: Result } | undefined {
  try {
    return { result: work() };
  } catch (thrown) {
    if ((thrown as { kind?: string }).kind === "ProofInvalid") return undefined;
    throw thrown;
  }
}

export function* withEachBitFlipped(bytes: Uint8Array): Generator<Uint8Array> {
  for (let bit = 0; bit < bytes.length * 8; bit++) {
    const changed = bytes.slice();
    changed[bit >>> 3]! ^= 1 << (bit & 7);
    yield changed;
  }
}

/** Valid bytes with a stretch overwritten, cut out or put in. */
export function damaged(valid: Uint8Array): fc.Arbitrary<Uint8Array> {
  return fc
    .tuple(fc.nat(valid.length), fc.nat(12), fc.uint8Array({ maxLength: 12 }))
    .map(([start, removed, added]) =>
      Uint8Array.of(...valid.subarray(0, start), ...added, ...valid.subarray(start + removed)),
    );
}
