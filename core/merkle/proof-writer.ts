import { TallystickError } from "../errors.js";
import { LIMITS } from "../limits.js";
import { bytesFor, firstWithBitSet } from "./bits.js";
import { HASH_BYTES, type Hash } from "./bytes.js";
import { Writer } from "./encoding.js";
import { FLAG, MAX_PROOF_DEPTH, MAX_PROOF_NODES } from "./proof-format.js";
import type { SentNodes } from "./sent-nodes.js";
import { STRIDE_BITS, startsStride, strideOf, walkStride } from "./strides.js";
import type { Root } from "./trie.js";
import {
  bitsOf,
  childOffset,
  childRef,
  firstMismatch,
  holdsLeaf,
  isLeaf,
  leafValue,
  locateNode,
  type NodeStore,
  prefixOf,
  prefixOrigin,
  skippedBytes,
  storedLeafHash,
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

/** The prefixes from `first` to `last`, and the key `above`, lead to the node and agree with it before bit `from`. */
type Place = [ref: number, first: number, last: number, above: string, from: number, depth: number];

const computedHash = new Writer(HASH_BYTES);

class ProofWalk {
  /** Known nodes met inside a fragment. What lies below them waits until that fragment has ended. */
  readonly #postponed: Place[] = [];
  #nodes = 0;

  constructor(
    private readonly output: Writer,
    private readonly store: NodeStore,
    private readonly prefixes: readonly string[],
    private readonly sent: SentNodes | undefined,
  ) {}

  run(root: Root): void {
    const plan = this.#plan(bytesOf(root.hash), 0);
    this.#visit(root.ref, 0, this.prefixes.length, "", 0, 0, plan, false);
    for (let next = this.#postponed.pop(); next !== undefined; next = this.#postponed.pop()) {
      this.#visit(...next, KNOWN, false);
    }
  }

  #plan(bytes: Uint8Array, hashOffset: number): number {
    const { sent } = this;
    if (sent === undefined) return SEND;
    if (sent.has(bytes, hashOffset)) return KNOWN;
    if (sent.full) return SEND;
    sent.add(bytes, hashOffset);
    return SEND_AND_KEEP;
  }

  #planChild(bytes: Uint8Array, branch: number, side: number, key: string, depth: number): number {
    if (this.sent === undefined || depth >= KEPT_LEVELS) return SEND;
    const child = childOffset(bytes, branch, side);
    if (!holdsLeaf(bytes, branch, side)) return this.#plan(bytes, child);
    return this.#plan(bytesOf(storedLeafHash(bytes, child, key)), 0);
  }

  /** The first six parameters are a `Place`. A nested node continues its parent's fragment. */
  #visit(
    ref: number,
    first: number,
    last: number,
    above: string,
    from: number,
    depth: number,
    plan: number,
    nested: boolean,
  ): void {
    if (plan === KNOWN && ref < 0) return;
    if (plan === KNOWN && nested) {
      this.#postponed.push([ref, first, last, above, from, depth]);
      return;
    }
    const far = plan === KNOWN && depth + STRIDE_BITS < KEPT_LEVELS ? this.#knownStride(ref, first, last, from) : 0;
    if (far !== 0) {
      const key = this.prefixes[first] as string;
      this.#visit(far, first, last, key, from + STRIDE_BITS, depth + STRIDE_BITS, KNOWN, false);
      return;
    }
    const node = locateNode(this.store, ref);
    const { bytes } = this.store;
    const bits = bitsOf(bytes, node);
    const sending = plan !== KNOWN;
    const keep = plan === SEND_AND_KEEP ? FLAG.keep : 0;
    if (sending) this.#count(depth);
    if (isLeaf(bytes, node)) {
      if (!sending) return;
      const value = leafValue(bytes, node);
      this.#writeHead(FLAG.leaf | keep, bytes, node, above, nested ? from : 0);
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
    const key = everything || start === end ? prefixOf(bytes, node, above) : (this.prefixes[start] as string);
    const middle = everything ? EVERYTHING : firstWithBitSet(this.prefixes, start, end, bits);
    const left = everything || start < middle ? this.#planChild(bytes, node, 0, key, depth + 1) : UNNEEDED;
    const right = everything || middle < end ? this.#planChild(bytes, node, 1, key, depth + 1) : UNNEEDED;
    if (sending) {
      const open = (left >= SEND ? FLAG.leftOpen : 0) | (right >= SEND ? FLAG.rightOpen : 0);
      this.#writeHead(open | keep, bytes, node, above, nested ? from : 0);
      if (left < SEND) this.#writeHash(bytes, node, 0, key);
      if (right < SEND) this.#writeHash(bytes, node, 1, key);
    }
    const leftRef = left === UNNEEDED ? 0 : childRef(bytes, node, 0, ref);
    const rightRef = right === UNNEEDED ? 0 : childRef(bytes, node, 1, ref);
    if (leftRef !== 0) this.#visit(leftRef, start, middle, key, bits + 1, depth + 1, left, sending);
    if (rightRef !== 0) this.#visit(rightRef, middle, end, key, bits + 1, depth + 1, right, sending);
  }

  /** The end of a stride that all the prefixes take, and whose nodes the client holds; or zero. */
  #knownStride(ref: number, first: number, last: number, from: number): number {
    const { sent, store } = this;
    if (sent === undefined || first === EVERYTHING) return 0;
    // The prefixes are sorted, so the rest go the same way as the first and the last.
    const key = this.prefixes[first] as string;
    if (!startsStride(key, from) || strideOf(key, from) !== strideOf(this.prefixes[last - 1] as string, from)) return 0;
    const end = store.stride(ref, key, from);
    if (end === 0 || sent.hasStride(ref, end)) return end;
    const isHeld = (bytes: Uint8Array, branch: number, side: number) =>
      sent.has(bytes, childOffset(bytes, branch, side));
    if (walkStride(store, { ref, key, from }, isHeld) === 0) return 0;
    sent.addStride(ref, end);
    return end;
  }

  #diverges(index: number, bytes: Uint8Array, node: number, from: number, bits: number): boolean {
    if (bits === from) return false;
    const prefix = this.prefixes[index] as string;
    const limit = Math.min(bits, prefix.length * 8);
    return firstMismatch(bytes, node, prefix, from, limit) < limit;
  }

  #count(depth: number): void {
    if (++this.#nodes <= MAX_PROOF_NODES && depth <= MAX_PROOF_DEPTH && this.output.length <= LIMITS.proofBytes) return;
    throw new TallystickError(
      "LimitExceeded",
      `The proof would pass ${LIMITS.proofBytes} bytes or ${MAX_PROOF_NODES} nodes. Ask for less in one call.`,
    );
  }

  /** The reader infers the first `inherited` bits of the prefix from the parent. */
  #writeHead(flags: number, bytes: Uint8Array, node: number, above: string, inherited: number): void {
    const bits = bitsOf(bytes, node);
    this.output.byte(flags).number(bits - inherited);
    if (bits === inherited) return;
    const skipped = skippedBytes(bytes, node);
    const origin = prefixOrigin(bytes, node);
    if (inherited === 0) this.output.latin1(above, 0, skipped);
    this.output.raw(bytes, origin + Math.max(skipped, inherited >>> 3), origin + bytesFor(bits));
  }

  #writeHash(bytes: Uint8Array, branch: number, side: number, key: string): void {
    const child = childOffset(bytes, branch, side);
    if (holdsLeaf(bytes, branch, side)) this.output.latin1(storedLeafHash(bytes, child, key));
    else this.output.raw(bytes, child, child + HASH_BYTES);
  }
}

/** Good until the next call. */
function bytesOf(hash: Hash): Uint8Array {
  return computedHash.reset().latin1(hash).view();
}
