import type { Hash } from "./bytes.js";
import { MAX_KEPT_NODES } from "./proof-format.js";

const VALUE_BYTES_PER_NODE = 256;

export interface ProofNode {
  readonly hash: Hash;
  readonly bits: number;
  /** A leaf's key, or a branch's prefix. Bits after `bits` mean nothing. */
  readonly prefix: string;
  /** Only a leaf has one. */
  readonly value: string | undefined;
  readonly kept: boolean;
  /** A hash stands for a child that was not opened here. */
  left: ProofNode | Hash;
  right: ProofNode | Hash;
}

/** The server took a node for kept that was not. A whole proof settles whether it was honest. */
export class StaleSessionError extends Error {
  override readonly name = "StaleSessionError";
}

/** Nodes from earlier proofs. Each is found only by the hash computed from it, so none can be false. */
export class KeptNodes {
  readonly #nodes = new Map<Hash, ProofNode>();
  #weight = 0;
  #missed = false;

  /** The client should start again with a new set. */
  get spent(): boolean {
    return this.#missed || this.#weight >= MAX_KEPT_NODES;
  }

  get(hash: Hash): ProofNode | undefined {
    const node = this.#nodes.get(hash);
    if (node === undefined) this.#missed = true;
    return node;
  }

  add(node: ProofNode): void {
    this.#nodes.set(node.hash, node);
    this.#weight += 1 + Math.floor((node.value?.length ?? 0) / VALUE_BYTES_PER_NODE);
  }
}
