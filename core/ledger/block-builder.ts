import { type Hash, ZERO_HASH } from "../merkle/bytes.js";
import type { NodeStore } from "../merkle/trie.js";
import { encodeBlock, encodeHeader, hashHeader, hashTransactions } from "./block.js";
import { type State, StateDraft } from "./state-draft.js";
import type { StateKeys } from "./state-keys.js";
import { encodeTransaction, type Transaction } from "./transaction.js";

export interface BlockPlace {
  vault: string;
  height: number;
  timeMs: number;
  /** The hash of the header before. The first block has none. */
  previous: Hash | undefined;
}

export interface BuiltBlock {
  state: State;
  headerBytes: Uint8Array;
  headerHash: Hash;
  blockBytes: Uint8Array;
}

/** Makes one block on top of a state. */
export class BlockBuilder {
  readonly #draft: StateDraft;
  readonly #salt: Uint8Array;
  readonly #transactions: Uint8Array[] = [];

  constructor(store: NodeStore, keys: StateKeys, state: State) {
    this.#draft = new StateDraft(store, keys, state);
    this.#salt = keys.salt;
  }

  /** This cannot be undone, so judge the transaction first. */
  add(transaction: Transaction): void {
    this.#transactions.push(encodeTransaction(transaction));
    this.#draft.apply(transaction);
  }

  finish({ vault, height, timeMs, previous = ZERO_HASH }: BlockPlace): BuiltBlock {
    const state = this.#draft.commit();
    const transactionsRoot = hashTransactions(this.#transactions);
    const stateRoot = state.root.hash;
    const headerBytes = encodeHeader({
      vault,
      salt: this.#salt,
      height,
      timeMs,
      previous,
      transactionsRoot,
      stateRoot,
    });
    const blockBytes = encodeBlock(headerBytes, this.#transactions);
    return { state, headerBytes, headerHash: hashHeader(headerBytes), blockBytes };
  }
}
