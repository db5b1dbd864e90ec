import type { Hash } from "../merkle/bytes.js";
import { proveConsistency, proveInclusion, type ReadHash, rootHashOf } from "../merkle/log.js";
import type { Root } from "../merkle/trie.js";
import { encodeAnchor, type IncludedHeader } from "./anchor.js";
import { hashHeader } from "./block.js";
import type { Known } from "./known.js";
import type { VaultSigner } from "./statements.js";

/** A vault's committed blocks. */
export interface Chain {
  size(): number;
  logHash(level: number, index: number): Hash;
  block(height: number): { headerBytes: Uint8Array; root: Root };
  compiledSchema(height: number): Uint8Array | undefined;
}

export interface AnchorRequest {
  /** Without it, the anchor holds only a checkpoint. */
  readonly height: number | undefined;
  /** The size of the checkpoint. */
  readonly size: number;
  readonly known: Known;
  /** Set for a read at a time. */
  readonly closedMs: number | undefined;
}

/** Many calls in a row need the same anchor and checkpoint, so it keeps the last of each. */
export class AnchorMaker {
  readonly #read: ReadHash;
  #last: { request: AnchorRequest; bytes: Uint8Array } | undefined;
  #head: { size: number; rootHash: Hash; text?: string } | undefined;

  constructor(
    private readonly chain: Chain,
    private readonly signer: VaultSigner,
  ) {
    this.#read = (level, index) => chain.logHash(level, index);
  }

  checkpoint(size: number): string {
    const head = this.#headOf(size);
    head.text ??= this.signer.checkpoint(head);
    return head.text;
  }

  anchor(request: AnchorRequest): Uint8Array {
    if (this.#last === undefined || !sameRequest(this.#last.request, request)) {
      this.#last = { request, bytes: this.#make(request) };
    }
    return this.#last.bytes;
  }

  #make({ height, size, known, closedMs }: AnchorRequest): Uint8Array {
    const atTime = height !== undefined && closedMs !== undefined;
    const newest = height === size - 1;
    return encodeAnchor({
      rootHash: this.#headOf(size).rootHash,
      checkpoint: size === known.floor ? "" : this.checkpoint(size),
      consistency: proveConsistency(known.floor, size, this.#read),
      link: proveConsistency(known.unlinked, size, this.#read),
      header: height === undefined || height + 1 === known.header ? undefined : this.#included(height, size),
      next: atTime && !newest ? this.#included(height + 1, size) : undefined,
      closed:
        atTime && newest ? this.signer.close(hashHeader(this.chain.block(height).headerBytes), closedMs) : undefined,
    });
  }

  #included(height: number, size: number): IncludedHeader {
    return { bytes: this.chain.block(height).headerBytes, inclusion: proveInclusion(height, size, this.#read) };
  }

  #headOf(size: number): { size: number; rootHash: Hash; text?: string } {
    if (this.#head?.size !== size) this.#head = { size, rootHash: rootHashOf(size, this.#read) };
    return this.#head;
  }
}

function sameRequest(one: AnchorRequest, other: AnchorRequest): boolean {
  return (
    one.height === other.height &&
    one.size === other.size &&
    one.closedMs === other.closedMs &&
    one.known.floor === other.known.floor &&
    one.known.unlinked === other.known.unlinked &&
    one.known.header === other.known.header
  );
}
