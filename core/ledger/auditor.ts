import { type Hash, proofInvalid, toHex, toLatin1, ZERO_HASH } from "../merkle/bytes.js";
import { appendLeaf, type ReadHash, rootHashOf } from "../merkle/log.js";
import { MemoryStore } from "../merkle/memory-store.js";
import { copyTrie } from "../merkle/trie-update.js";
import { assertFollows, type Block, decodeBlock, type Header, hashHeader } from "./block.js";
import { distrusting } from "./proven-state.js";
import { EMPTY_STATE, StateDraft } from "./state-draft.js";
import { StateKeys } from "./state-keys.js";
import { type Checkpoint, VaultKey } from "./statements.js";

const FIRST_COMPACTION_BYTES = 64 * 1024 * 1024;

export interface AuditSummary {
  blocks: number;
  transactions: number;
  operations: number;
  /** In hex. */
  stateRoot: string;
}

/** Replays a vault from its first block, and recomputes every root. It holds the newest state, and no history. */
export class Auditor {
  readonly #key: VaultKey;
  #expected: Checkpoint[] = [];
  #signedSize = 0;
  #store = new MemoryStore();
  #compactAtBytes: number;
  #state = EMPTY_STATE;
  #last: { header: Header; hash: Hash } | undefined;
  /** The newest complete subtree of each level of the log, which is all that its root depends on. */
  readonly #border: Hash[] = [];
  readonly #readBorder: ReadHash = (level) => this.#border[level] as Hash;
  #transactions = 0;
  #operations = 0;

  constructor(verifierKey: string, firstCompactionBytes = FIRST_COMPACTION_BYTES) {
    this.#key = new VaultKey(verifierKey);
    this.#compactAtBytes = firstCompactionBytes;
  }

  /** How many blocks it has replayed. */
  get size(): number {
    return this.#last === undefined ? 0 : this.#last.header.height + 1;
  }

  /** Holds the chain to a checkpoint. No block after it may have been added yet. */
  expect(checkpointText: string): void {
    const checkpoint = this.#key.openCheckpoint(checkpointText);
    if (checkpoint.size < this.size) throw new RangeError("The audit has already passed that checkpoint.");
    this.#expected.push(checkpoint);
    this.#compareCheckpoints();
  }

  add(blockBytes: Uint8Array): Block {
    const block = decodeBlock(blockBytes);
    const { header } = block;
    this.#assertNext(header);
    const draft = new StateDraft(this.#store, new StateKeys(header.salt), this.#state);
    for (const transaction of block.transactions) {
      distrusting(() => draft.apply(transaction));
      this.#transactions++;
      this.#operations += transaction.operations.length;
    }
    this.#state = draft.commit();
    if (this.#state.root.hash !== header.stateRoot) {
      throw proofInvalid(`The state of block ${header.height} does not follow from its transactions.`);
    }
    const hash = hashHeader(block.headerBytes);
    for (const stored of appendLeaf(header.height, hash, this.#readBorder)) this.#border[stored.level] = stored.hash;
    this.#last = { header, hash };
    this.#compareCheckpoints();
    if (this.#store.storedBytes > this.#compactAtBytes) this.#compact();
    return block;
  }

  finish(): AuditSummary {
    const [missed] = this.#expected;
    if (missed !== undefined) {
      throw proofInvalid(
        `The vault has ${this.size} blocks, but it has signed for ${missed.size}: it was rolled back.`,
      );
    }
    if (this.#signedSize === 0) throw proofInvalid("No signed checkpoint vouches for the blocks that were audited.");
    const stateRoot = toHex(this.#state.root.hash);
    return { blocks: this.size, transactions: this.#transactions, operations: this.#operations, stateRoot };
  }

  #assertNext(header: Header): void {
    if (this.#last === undefined) {
      if (header.height === 0 && header.previous === ZERO_HASH && header.vault === this.#key.vault) return;
      throw proofInvalid(`The history does not start with the first block of vault ${this.#key.vault}.`);
    }
    assertFollows(header, this.#last.header, this.#last.hash);
    if (toLatin1(header.salt) !== toLatin1(this.#last.header.salt)) {
      throw proofInvalid(`Block ${header.height} changes the vault's salt, which would hide every earlier fact.`);
    }
  }

  #compareCheckpoints(): void {
    const { size } = this;
    for (const checkpoint of this.#expected) {
      if (checkpoint.size !== size) continue;
      if (checkpoint.rootHash !== rootHashOf(size, this.#readBorder)) {
        throw proofInvalid(`The first ${size} blocks are not those that the vault signed: the history was rewritten.`);
      }
      this.#signedSize = size;
    }
    this.#expected = this.#expected.filter((checkpoint) => checkpoint.size > size);
  }

  #compact(): void {
    const { root, staged } = this.#state;
    const store = new MemoryStore();
    this.#state = { root: copyTrie(this.#store, store, root), staged: staged && copyTrie(this.#store, store, staged) };
    this.#store = store;
    this.#compactAtBytes = Math.max(this.#compactAtBytes, 2 * store.storedBytes);
  }
}
