import { bitOf, bytesFor, firstDifference, lastByteMask } from "./bits.js";
import { type Hash, proofInvalid, toLatin1, ZERO_HASH } from "./bytes.js";
import type { Reader } from "./encoding.js";
import { Finger } from "./finger.js";
import { type KeptNodes, type ProofNode, StaleSessionError } from "./kept-nodes.js";
import { FLAG, MAX_KEY_BYTES, MAX_PROOF_DEPTH, MAX_PROOF_NODES } from "./proof-format.js";
import type { Leaf, TrieView } from "./trie.js";
import { branchHash, leafHash, MAX_VALUE_BYTES } from "./trie-hashes.js";

/**
 * What a proof shows of the trie with a given root hash. Every step down checks that the child extends its parent's
 * prefix on its own side. So a key has one path, and no trie, however it was built, gives two answers.
 */
export class ProvenTrie implements TrieView {
  /** Nodes of this proof that no parent points to. */
  readonly #loose = new Map<Hash, ProofNode>();
  readonly #finger = new Finger<ProofNode>();
  #nodes = 0;

  /** Reads to the end of `input`. Without `kept`, the proof must be whole. */
  constructor(
    private readonly rootHash: Hash,
    input: Reader,
    private readonly kept?: KeptNodes,
  ) {
    while (!input.done) {
      const top = this.#read(input, 0, 0, 0);
      if (kept === undefined && (top.hash !== rootHash || !input.done)) {
        throw proofInvalid("The proof does not lead to the block's state root.");
      }
      if (!top.kept) this.#loose.set(top.hash, top);
    }
  }

  get(key: string): string | undefined {
    const node = this.#subtree(key);
    return node?.bits === key.length * 8 ? node.value : undefined;
  }

  leavesUnder(prefix: string): Leaf[] {
    const leaves: Leaf[] = [];
    const node = this.#subtree(prefix);
    if (node !== undefined) this.#collect(node, leaves);
    return leaves;
  }

  #subtree(prefix: string): ProofNode | undefined {
    if (this.rootHash === ZERO_HASH) return undefined;
    const wantedBits = prefix.length * 8;
    const finger = this.#finger;
    let node = finger.resume(prefix) ?? this.#find(this.rootHash);
    for (let { matchedBits } = finger; ; ) {
      const limit = Math.min(node.bits, wantedBits);
      if (limit > matchedBits && firstDifference(node.prefix, prefix, matchedBits, limit) < limit) return undefined;
      if (node.bits >= wantedBits) return node;
      if (node.value !== undefined) return undefined;
      matchedBits = node.bits + 1;
      node = this.#child(node, bitOf(prefix, node.bits));
      finger.step(node, matchedBits);
    }
  }

  #collect(node: ProofNode, leaves: Leaf[]): void {
    if (node.value !== undefined) {
      leaves.push({ key: node.prefix, value: node.value });
      return;
    }
    this.#collect(this.#child(node, 0), leaves);
    this.#collect(this.#child(node, 1), leaves);
  }

  #child(parent: ProofNode, side: number): ProofNode {
    const link = side === 0 ? parent.left : parent.right;
    if (typeof link !== "string") return link;
    const child = this.#find(link);
    const extendsParent =
      child.bits > parent.bits &&
      firstDifference(child.prefix, parent.prefix, 0, parent.bits) === parent.bits &&
      bitOf(child.prefix, parent.bits) === side;
    if (!extendsParent) throw proofInvalid("The state trie is malformed: a node does not belong under its parent.");
    if (child.kept || !parent.kept) parent[side === 0 ? "left" : "right"] = child;
    return child;
  }

  #find(hash: Hash): ProofNode {
    const node = this.#loose.get(hash) ?? this.kept?.get(hash);
    if (node !== undefined) return node;
    if (this.kept !== undefined) throw new StaleSessionError("The proof relies on a node that is no longer kept.");
    throw proofInvalid("The proof leaves out a fact that the answer depends on.");
  }

  /** The first `inherited` bits of the node's prefix are in `path`, the last of them yet to be set to `side`. */
  #read(input: Reader, inherited: number, side: number, depth: number): ProofNode {
    if (++this.#nodes > MAX_PROOF_NODES || depth > MAX_PROOF_DEPTH) throw input.malformed("it has too many nodes");
    const flags = input.byte();
    const kept = this.kept !== undefined && (flags & FLAG.keep) !== 0;
    const shape = kept ? flags - FLAG.keep : flags;
    if (shape > FLAG.leaf) throw input.malformed("a node has unknown flags");
    const bits = readPrefix(input, inherited, side);
    const prefix = toLatin1(path, 0, bytesFor(bits));
    let node: ProofNode;
    if (shape === FLAG.leaf) {
      const length = input.number();
      if (bits % 8 !== 0 || length > MAX_VALUE_BYTES) throw input.malformed("a leaf has an impossible length");
      const value = length === 0 ? "" : input.latin1(length);
      node = { hash: leafHash(prefix, value), bits, prefix, value, kept, left: "", right: "" };
    } else {
      const closedLeft = shape & FLAG.leftOpen ? undefined : input.hash();
      const closedRight = shape & FLAG.rightOpen ? undefined : input.hash();
      const left = closedLeft ?? this.#read(input, bits + 1, 0, depth + 1);
      const right = closedRight ?? this.#read(input, bits + 1, 1, depth + 1);
      const hash = branchHash(prefix, bits, hashOf(left), hashOf(right));
      node = { hash, bits, prefix, value: undefined, kept, left, right };
      if (kept) {
        node.left = this.#detach(left);
        node.right = this.#detach(right);
      }
    }
    if (kept) this.kept?.add(node);
    return node;
  }

  /** A kept node must not hold on to one that is not, or memory would have no bound. */
  #detach(link: ProofNode | Hash): ProofNode | Hash {
    if (typeof link === "string" || link.kept) return link;
    this.#loose.set(link.hash, link);
    return link.hash;
  }
}

/** The prefix of the node being read. A child only adds to its parent's, so it extends it by construction. */
const path = new Uint8Array(MAX_KEY_BYTES);

function readPrefix(input: Reader, inherited: number, side: number): number {
  const bits = inherited + input.number();
  if (bits > MAX_KEY_BYTES * 8) throw input.malformed("a key is too long");
  if (inherited > 0) {
    const index = (inherited - 1) >>> 3;
    const sideBit = 0x80 >>> ((inherited - 1) & 7);
    path[index] = ((path[index] as number) & lastByteMask(inherited) & ~sideBit) | (side * sideBit);
  }
  if (bits === inherited) return bits;
  const first = inherited >>> 3;
  const end = bytesFor(bits);
  const shared = path[first] as number;
  const shift = input.skip(end - first) - first;
  for (let index = first; index < end; index++) path[index] = input.source[index + shift] as number;
  if (inherited % 8 !== 0 && ((path[first] as number) & lastByteMask(inherited)) !== shared) {
    throw input.malformed("a node does not belong under its parent");
  }
  if (((path[end - 1] as number) & ~lastByteMask(bits)) !== 0) throw input.malformed("a prefix has stray bits");
  return bits;
}

function hashOf(link: ProofNode | Hash): Hash {
  return typeof link === "string" ? link : link.hash;
}
