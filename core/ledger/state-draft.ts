import { proofInvalid } from "../merkle/bytes.js";
import { EMPTY_ROOT, type NodeStore, type Root } from "../merkle/trie.js";
import { graft, updateTrie } from "../merkle/trie-update.js";
import { RELATIONSHIPS, SCHEMA_KEY, type StateKeys } from "./state-keys.js";
import { encodeTerms, entityCommitment, schemaDigest } from "./state-values.js";
import { entityBlinding, type Transaction } from "./transaction.js";

export interface State {
  readonly root: Root;
  /** The relationships of a replacing import that is under way. No header commits to them until it is committed. */
  readonly staged: Root | undefined;
}

export const EMPTY_STATE: State = { root: EMPTY_ROOT, staged: undefined };

/** A trie, and changes that have yet to be hashed into it. */
class PendingTrie {
  readonly changes = new Map<string, string | undefined>();

  constructor(
    private readonly store: NodeStore,
    private readonly root: Root,
  ) {}

  commit(): Root {
    return updateTrie(this.store, this.root, this.changes);
  }
}

/** The rules by which transactions change a state. A node and an auditor both run exactly this. */
export class StateDraft {
  #visible: PendingTrie;
  #staged: PendingTrie | undefined;

  constructor(
    private readonly store: NodeStore,
    private readonly keys: StateKeys,
    state: State,
  ) {
    this.#visible = new PendingTrie(store, state.root);
    this.#staged = state.staged && new PendingTrie(store, state.staged);
  }

  apply({ operations, seed }: Transaction): void {
    const { keys, store } = this;
    for (const [index, operation] of operations.entries()) {
      const { changes } = this.#visible;
      switch (operation.kind) {
        case "write":
          changes.set(keys.relationship(operation.relationship), encodeTerms(operation.relationship));
          break;
        case "delete":
          changes.set(keys.relationship(operation.relationship), undefined);
          break;
        case "setEntity": {
          const opening = { value: operation.value, version: operation.version, blinding: entityBlinding(seed, index) };
          changes.set(keys.entity(operation.key), entityCommitment(opening));
          break;
        }
        case "deleteEntity":
          changes.set(keys.entity(operation.key), undefined);
          break;
        case "deploySchema":
          changes.set(SCHEMA_KEY, schemaDigest(operation.compiled));
          break;
        case "event":
          break;
        case "beginReplace":
          this.#staged = new PendingTrie(store, EMPTY_ROOT);
          break;
        case "stage":
          this.#replacement().changes.set(
            keys.relationship(operation.relationship),
            encodeTerms(operation.relationship),
          );
          break;
        case "commitReplace": {
          const replacement = this.#replacement().commit();
          this.#visible = new PendingTrie(store, graft(store, this.#visible.commit(), RELATIONSHIPS, replacement));
          this.#staged = undefined;
          break;
        }
        case "abortReplace":
          this.#staged = undefined;
          break;
        default:
          operation satisfies never;
      }
    }
  }

  commit(): State {
    return { root: this.#visible.commit(), staged: this.#staged?.commit() };
  }

  #replacement(): PendingTrie {
    if (this.#staged === undefined) throw proofInvalid("A transaction continues a replacement that was never begun.");
    return this.#staged;
  }
}
