import { BinaryWriter } from "@bufbuild/protobuf/wire";
import { BlockBuilder } from "../../../../core/ledger/block-builder.js";
import { EMPTY_STATE } from "../../../../core/ledger/state-draft.js";
import { entityBlinding, type Operation, type Transaction } from "../../../../core/ledger/transaction.js";
import { putRelationship, removeRelationship } from "../relationship-rows.js";
import type { Staging } from "../stores/record-store.js";
import { ShapeCounts } from "../stores/shapes.js";
import type { Vault } from "../vault.js";

/** The block that is being made. What is added to it reaches the rows at once, so later transactions see it. */
export class PendingBlock {
  readonly vault: Vault;
  readonly height: number;
  readonly timeMs: number;
  schemaVersion: number;
  generation: number;
  deletedByFilter = { count: 0, characters: 0 };
  /** Shared, since making its buffer is most of the cost of encoding a response. */
  readonly responseWriter = new BinaryWriter();
  #builder: BlockBuilder | undefined;

  constructor(vault: Vault, timeMs: number) {
    this.vault = vault;
    this.height = (vault.newest?.height ?? -1) + 1;
    this.timeMs = Math.max(timeMs, vault.newest?.timeMs ?? 0);
    this.schemaVersion = vault.newest?.schemaVersion ?? 0;
    this.generation = vault.newest?.generation ?? 0;
  }

  /** The height that holds everything so far: this block's, unless nothing has been added to it. */
  get heightSoFar(): number {
    return this.#builder === undefined ? this.height - 1 : this.height;
  }

  /** It cannot fail or be undone, so the transaction must have been judged. `restores` marks a rollback. */
  add(transaction: Transaction, restores = 0): void {
    const { vault } = this;
    if (this.#builder === undefined) {
      const state = { root: vault.newest?.root ?? EMPTY_STATE.root, staged: vault.record.staging?.root };
      this.#builder = new BlockBuilder(vault.nodes, vault.keys, state);
    }
    this.#builder.add(transaction);
    for (const [index, operation] of transaction.operations.entries()) {
      if (operation.kind === "deploySchema") {
        const { version, source, compiled } = operation;
        const about = { version, height: this.height, timeMs: this.timeMs, actor: transaction.actor, restores };
        vault.shared.schemas.add(vault, about, source, compiled);
        this.schemaVersion = version;
      } else if (operation.kind === "setEntity") {
        const content = { value: operation.value, blinding: entityBlinding(transaction.seed, index) };
        vault.shared.entities.put(vault, operation.key, { height: this.height, version: operation.version, content });
      } else {
        this.#change(operation);
      }
    }
  }

  finish(): void {
    if (this.#builder === undefined) return;
    const { vault, height, timeMs, schemaVersion, generation } = this;
    const previous = vault.newest?.headerHash;
    const built = this.#builder.finish({ vault: vault.identity.id, height, timeMs, previous });
    const { headerBytes, headerHash, state } = built;
    const snapshot = { height, timeMs, headerBytes, headerHash, root: state.root, schemaVersion, generation };
    vault.shared.blocks.append(vault, snapshot, built.blockBytes);
    if (vault.record.staging) vault.record.staging.root = state.staged;
    vault.newest = snapshot;
  }

  abandonStaging(): void {
    const { record } = this.vault;
    if (record.staging) record.abandoned.push(record.staging.generation);
    record.staging = undefined;
  }

  #change(operation: Exclude<Operation, { kind: "deploySchema" | "setEntity" }>): void {
    const { vault, height, generation } = this;
    const { record } = vault;
    switch (operation.kind) {
      case "write":
        putRelationship(vault, { generation, height, counts: record.counts }, operation.relationship);
        break;
      case "delete":
        removeRelationship(vault, { generation, height, counts: record.counts }, operation.relationship);
        break;
      case "deleteEntity": {
        const { version, content } = vault.shared.entities.newest(vault, operation.key);
        if (content) vault.shared.entities.put(vault, operation.key, { height, version, content: undefined });
        break;
      }
      case "beginReplace":
        this.abandonStaging();
        record.lastGeneration++;
        record.staging = {
          generation: record.lastGeneration,
          root: undefined,
          touchedMs: 0,
          counts: new ShapeCounts(),
        };
        break;
      case "stage": {
        // No block before the commit belongs to this generation, so its rows may as well date from the first.
        const { generation: staged, counts } = record.staging as Staging;
        putRelationship(vault, { generation: staged, height: 0, counts }, operation.relationship);
        break;
      }
      case "commitReplace": {
        const staging = record.staging as Staging;
        this.generation = staging.generation;
        record.counts = staging.counts;
        record.staging = undefined;
        break;
      }
      case "abortReplace":
        this.abandonStaging();
        break;
      case "event":
        break;
    }
  }
}
