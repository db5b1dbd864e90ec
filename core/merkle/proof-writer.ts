import { TallystickError } from "../errors.js";
import { LIMITS } from "../limits.js";
import { bytesFor, firstWithBitSet } from "./bits.js";
import { HASH_BYTES, toBytes } from "./bytes.js";
import type { Writer } from "./encoding.js";
import { FLAG, MAX_PROOF_DEPTH, MAX_PROOF_NODES } from "./proof-format.js";
import type { SentNodes } from "./sent-nodes.js";
import type { Root } from "./trie.js";
import {
  bitsOf,
  childHashOffset,
  childRef,
  firstMismatch,
  isLeaf,
  leafValue,
  type NodeStore,
  PREFIX_OFFSET,
} from "./trie-node.js";

/** Deeper nodes are too many to keep, and each is seldom needed twice. */
const KEPT_LEVELS = 17;
/** As the start of a range of prefixes: one of them covers the whole subtree. */
const EVERYTHING = -1;

/** What becomes of a node in a proof. */
const UNNEEDED = 0;
const KNOWN = 1;
const SEND = 2;
const SEND_AND_KEEP = 3;

/**
 * Appends one proof of all leaves under each of the prefixes; a whole key is a prefix too. With `sent`, it leaves out
 * the nodes that the client holds, and what remains may be several fragments.
 */
export function writeTrieProof(
  output: Writer,
  trie: { store: NodeStore; root: Root },
  prefixes: readonly string[],
  sent?: SentNodes,
): void {
  if (trie.root.ref === 0 || prefixes.length === 0) return;
  new ProofWalk(output, trie.store, prefixes.toSorted(), sent).run(trie.root);
}

class ProofWalk {
  /** Known nodes met inside a fragment. What lies below them waits until that fragment has ended. */
  readonly #postponed: [ref: number, start: number, end: number, from: number, depth: number][] = [];
  #nodes = 0;

  constructor(
    private readonly output: Writer,
    private readonly store: NodeStore,
    private readonly prefixes: readonly string[],
    private readonly sent: SentNodes | undefined,
  ) {}

  run(root: Root): void {
    this.#visit(root.ref, 0, this.prefixes.length, 0, 0, this.#plan(toBytes(root.hash), 0, 0), false);
    for (let next = this.#postponed.pop(); next !== undefined; next = this.#postponed.pop()) {
      this.#visit(...next, KNOWN, false);
    }
  }

  #plan(bytes: Uint8Array, hashOffset: number, depth: number): number {
    const { sent } = this;
    if (sent === undefined || depth >= KEPT_LEVELS) return SEND;
    if (sent.has(bytes, hashOffset)) return KNOWN;
    if (sent.full) return SEND;
    sent.add(bytes, hashOffset);
    return SEND_AND_KEEP;
  }

  /** The prefixes from `first` to `last` lead here, and agree with the node before bit `from`. */
  #visit(ref: number, first: number, last: number, from: number, depth: number, plan: number, nested: boolean): void {
    if (plan === KNOWN && nested) {
      this.#postponed.push([ref, first, last, from, depth]);
      return;
    }
    const node = this.store.locate(ref);
    const { bytes } = this.store;
    const bits = bitsOf(bytes, node);
    const sending = plan !== KNOWN;
    const keep = plan === SEND_AND_KEEP ? FLAG.keep : 0;
    if (isLeaf(bytes, node)) {
      if (!sending) return;
      const value = leafValue(bytes, node);
      this.#writeHead(FLAG.leaf | keep, bytes, node, nested ? from : 0, depth);
      this.output.number(value.length).latin1(value);
      return;
    }

    let start = first;
    let end = last;
    if (start !== EVERYTHING) {
      while (start < end && this.#diverges(start, bytes, node, from, bits)) start++;
      while (start < end && this.#diverges(end - 1, bytes, node, from, bits)) end--;
      // A prefix sorts before all that extend it, so only the first can end at or above this node.
      if (start < end && (this.prefixes[start] as string).length * 8 <= bits) start = EVERYTHING;
    }
    const everything = start === EVERYTHING;
    const middle = everything ? EVERYTHING : firstWithBitSet(this.prefixes, start, end, bits);
    const hashes = childHashOffset(bytes, node, 0);
    const left = everything || start < middle ? this.#plan(bytes, hashes, depth + 1) : UNNEEDED;
    const right = everything || middle < end ? this.#plan(bytes, hashes + HASH_BYTES, depth + 1) : UNNEEDED;
    if (sending) {
      const open = (left >= SEND ? FLAG.leftOpen : 0) | (right >= SEND ? FLAG.rightOpen : 0);
      this.#writeHead(open | keep, bytes, node, nested ? from : 0, depth);
      if (left < SEND) this.output.raw(bytes, hashes, hashes + HASH_BYTES);
      if (right < SEND) this.output.raw(bytes, hashes + HASH_BYTES, hashes + 2 * HASH_BYTES);
    }
    const rightRef = childRef(bytes, node, 1);
    if (left !== UNNEEDED) this.#visit(childRef(bytes, node, 0), start, middle, bits + 1, depth + 1, left, sending);
    if (right !== UNNEEDED) this.#visit(rightRef, middle, end, bits + 1, depth + 1, right, sending);
  }

  #diverges(index: number, bytes: Uint8Array, node: number, from: number, bits: number): boolean {
    if (bits === from) return false;
    const prefix = this.prefixes[index] as string;
    const limit = Math.min(bits, prefix.length * 8);
    return firstMismatch(bytes, node, prefix, from, limit) < limit;
  }

  /** The reader infers the first `inherited` bits of the prefix from the parent. */
  #writeHead(flags: number, bytes: Uint8Array, node: number, inherited: number, depth: number): void {
    if (++this.#nodes > MAX_PROOF_NODES || depth > MAX_PROOF_DEPTH || this.output.length > LIMITS.proofBytes) {
      throw new TallystickError(
        "LimitExceeded",
        `The proof would pass ${LIMITS.proofBytes} bytes or ${MAX_PROOF_NODES} nodes. Ask for less in one call.`,
      );
    }
    const bits = bitsOf(bytes, node);
    const prefix = node + PREFIX_OFFSET;
    this.output.byte(flags).number(bits - inherited);
    if (bits > inherited) this.output.raw(bytes, prefix + (inherited >>> 3), prefix + bytesFor(bits));
  }
}
