import { type Hash, proofInvalid } from "../merkle/bytes.js";
import { verifyConsistency } from "../merkle/log.js";
import type { Anchor } from "./anchor.js";
import type { Checkpoint, VaultKey } from "./statements.js";

const MAX_UNLINKED = 256;

/** The checkpoints that a request named, against which its reply is judged. */
export interface Floor {
  readonly checkpoint: Checkpoint | undefined;
  readonly unlinked: Checkpoint | undefined;
}

/** A client's half of the tally: the newest checkpoint that it has seen. */
export class History {
  #newest: Checkpoint | undefined;
  /**
   * Replies to calls that were out together each extend the same floor, but could still be on different forks. So a
   * checkpoint waits here, by size, until some reply ties it to the newest.
   */
  readonly #unlinked = new Map<number, Checkpoint>();

  constructor(
    private readonly key: VaultKey,
    remembered: string | undefined,
    private readonly onCheckpoint: ((text: string) => void) | undefined,
  ) {
    this.#newest = remembered === undefined ? undefined : key.openCheckpoint(remembered);
  }

  get newest(): Checkpoint | undefined {
    return this.#newest;
  }

  floor(): Floor {
    const unlinked = this.#unlinked.size === 0 ? undefined : this.#unlinked.values().next().value;
    if (unlinked !== undefined) {
      // To the back, so that calls in flight ask about different ones.
      this.#unlinked.delete(unlinked.size);
      this.#unlinked.set(unlinked.size, unlinked);
    }
    return { checkpoint: this.#newest, unlinked };
  }

  /** Verifies the checkpoint of a reply, and remembers it. */
  accept(anchor: Anchor, floor: Floor): Checkpoint {
    const checkpoint = anchor.checkpoint === "" ? floor.checkpoint : this.#open(anchor.checkpoint);
    if (checkpoint === undefined) throw proofInvalid("The proof has no checkpoint.");
    if (checkpoint.rootHash !== anchor.rootHash) throw forked(checkpoint);
    if (floor.checkpoint !== undefined) assertExtends(checkpoint, floor.checkpoint, anchor.consistency);
    if (floor.unlinked !== undefined) assertExtends(checkpoint, floor.unlinked, anchor.link);

    const newest = this.#newest;
    const twin = newest?.size === checkpoint.size ? newest : this.#unlinked.get(checkpoint.size);
    if (twin !== undefined && twin.rootHash !== checkpoint.rootHash) throw forked(twin);
    if (newest === undefined || checkpoint.size > newest.size) {
      this.#newest = checkpoint;
      if (newest !== undefined && newest.size !== floor.checkpoint?.size) this.#postpone(newest);
      this.onCheckpoint?.(checkpoint.text);
    } else if (checkpoint.size < newest.size && checkpoint.size !== floor.checkpoint?.size) {
      this.#postpone(checkpoint);
    }
    // What this reply tied to its own checkpoint now stands or falls with that one.
    const { unlinked } = floor;
    if (unlinked && this.#unlinked.get(unlinked.size)?.rootHash === unlinked.rootHash) {
      this.#unlinked.delete(unlinked.size);
    }
    return checkpoint;
  }

  #open(text: string): Checkpoint {
    return text === this.#newest?.text ? this.#newest : this.key.openCheckpoint(text);
  }

  #postpone(checkpoint: Checkpoint): void {
    if (this.#unlinked.size < MAX_UNLINKED) this.#unlinked.set(checkpoint.size, checkpoint);
  }
}

function assertExtends(checkpoint: Checkpoint, earlier: Checkpoint, proof: readonly Hash[]): void {
  if (checkpoint.size < earlier.size) {
    throw proofInvalid(
      `The vault shows ${checkpoint.size} blocks, but it has signed for ${earlier.size}: ` +
        "it was rolled back, or restored from an older backup.",
    );
  }
  if (!verifyConsistency(earlier, checkpoint, proof)) throw forked(earlier);
}

function forked(earlier: Checkpoint): Error {
  return proofInvalid(
    `The vault's history is not the one that it signed at ${earlier.size} blocks: it was rewritten, or has forked.`,
  );
}
