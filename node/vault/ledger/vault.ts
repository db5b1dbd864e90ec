import type { Facts } from "../../../core/engine/facts.js";
import { TallystickError } from "../../../core/errors.js";
import { TrieFacts } from "../../../core/ledger/facts.js";
import { Prover } from "../../../core/ledger/prover.js";
import { StateKeys } from "../../../core/ledger/state-keys.js";
import { type NodeStore, TrieReader } from "../../../core/merkle/trie.js";
import { EMPTY_SCHEMA, type Schema } from "../../../core/schema/model.js";
import { DamagedStorageError } from "../../storage/sealing.js";
import type { NewestTrie } from "../../storage/trie-resources.js";
import type { VaultIdentity } from "../ledger-contract.js";
import type { Shared } from "./shared.js";
import type { Snapshot } from "./stores/block-store.js";
import { newRecord, type VaultRecord } from "./stores/record-store.js";
import { type VaultScope, VaultSecrets } from "./stores/secrets.js";

/** A vault that is in use: its keys, its newest block, and the way to any earlier state. */
export class Vault implements VaultScope {
  readonly identity: VaultIdentity;
  readonly shared: Shared;
  readonly slot: number;
  readonly cachePrefix: string;
  readonly secrets: VaultSecrets;
  readonly keys: StateKeys;
  readonly nodes: NodeStore;
  readonly record: VaultRecord;
  /** Undefined only until the first block is made. */
  newest: Snapshot | undefined;
  /** No remembered request id is old enough to prune before this time. */
  pruneAfterMs = 0;
  readonly #newestTrie: NewestTrie;
  #prover: Prover | undefined;

  constructor(shared: Shared, identity: VaultIdentity, cachePrefix: string) {
    this.identity = identity;
    this.shared = shared;
    this.slot = identity.slot;
    this.cachePrefix = cachePrefix;
    this.secrets = new VaultSecrets(identity);
    this.keys = new StateKeys(identity.salt);
    this.nodes = shared.pages.open(identity);
    this.#newestTrie = shared.pages.newest(this.nodes);
    this.newest = shared.blocks.newest(this);
    const record = shared.records.load(this);
    if ((record === undefined) !== (this.newest === undefined)) {
      throw new DamagedStorageError("Some of a vault's rows are missing from storage.");
    }
    this.record = record ?? newRecord();
  }

  get head(): Snapshot {
    if (this.newest !== undefined) return this.newest;
    throw new TallystickError("Unavailable", "This vault is still being created. Try again shortly.");
  }

  get prover(): Prover {
    this.#prover ??= new Prover({
      vault: this.identity.id,
      signingKey: this.identity.signingKey,
      keys: this.keys,
      store: this.nodes,
      sessions: this.shared.sessions,
      chain: {
        size: () => this.head.height + 1,
        logHash: (level, index) => this.shared.blocks.logHash(this, level, index),
        block: (height) => this.snapshot(height),
        compiledSchema: (height) => {
          const { schemaVersion } = this.snapshot(height);
          return schemaVersion === 0 ? undefined : this.shared.schemas.compiled(this, schemaVersion).compiled;
        },
      },
    });
    return this.#prover;
  }

  snapshot(height: number): Snapshot {
    return height === this.head.height ? this.head : this.shared.blocks.snapshot(this, height);
  }

  facts(snapshot: Snapshot): Facts {
    const { root } = snapshot;
    return new TrieFacts(
      this.keys,
      snapshot === this.newest ? this.#newestTrie.at(root) : new TrieReader(this.nodes, root),
    );
  }

  schema(version: number): Schema {
    if (version !== 0) return this.shared.schemas.compiled(this, version).schema;
    throw new TallystickError(
      "SchemaViolation",
      "This vault has no schema, or had none at that point. Deploy one with `tallystick schema deploy FILE`.",
    );
  }

  /** For comparisons, in which a vault without a schema has an empty one. */
  schemaOrEmpty(version: number): Schema {
    return version === 0 ? EMPTY_SCHEMA : this.schema(version);
  }
}
