import { check } from "../engine/check.js";
import type { Decision, Question } from "../engine/question.js";
import { type Hash, proofInvalid } from "../merkle/bytes.js";
import { appendLeaf } from "../merkle/log.js";
import { MemoryStore } from "../merkle/memory-store.js";
import type { Relationship } from "../relationship.js";
import { encodeSchema } from "../schema/encoding.js";
import { EMPTY_SCHEMA, type Schema } from "../schema/model.js";
import { printSchema } from "../schema/print.js";
import { parseRelationship } from "../schema/reference.js";
import { BlockBuilder, type BuiltBlock } from "./block-builder.js";
import type { Receipt } from "./claim.js";
import { ProofSessions } from "./proof-sessions.js";
import { Prover } from "./prover.js";
import { EMPTY_STATE } from "./state-draft.js";
import { StateKeys } from "./state-keys.js";
import type { Operation } from "./transaction.js";
import { VaultVerifier } from "./verifier.js";

export interface MemoryLedgerOptions {
  vault?: string;
  /** Gives 32 bytes: first the salt, then the signing key, then the seed of each transaction. */
  random?: () => Uint8Array;
  /** The time of each block. */
  nowMs?: () => number;
}

interface ActiveSchema {
  schema: Schema;
  compiled: Uint8Array | undefined;
  version: number;
}

type MemoryBlock = BuiltBlock & { timeMs: number; active: ActiveSchema };

/** A whole vault with no storage and no network. It makes the same blocks and proofs as a node. */
export class MemoryLedger {
  readonly vault: string;
  readonly prover: Prover;
  readonly #store = new MemoryStore();
  readonly #keys: StateKeys;
  readonly #random: () => Uint8Array;
  readonly #nowMs: () => number;
  readonly #blocks: MemoryBlock[] = [];
  readonly #log: Hash[][] = [];
  #active: ActiveSchema = { schema: EMPTY_SCHEMA, compiled: undefined, version: 0 };

  constructor(options: MemoryLedgerOptions = {}) {
    this.vault = options.vault ?? "vlt_memory";
    this.#random = options.random ?? (() => crypto.getRandomValues(new Uint8Array(32)));
    this.#nowMs = options.nowMs ?? Date.now;
    this.#keys = new StateKeys(this.#random());
    this.prover = new Prover({
      vault: this.vault,
      signingKey: this.#random(),
      keys: this.#keys,
      store: this.#store,
      sessions: new ProofSessions(),
      chain: {
        size: () => this.#blocks.length,
        logHash: (level, index) => this.#logHash(level, index),
        block: (height) => ({ headerBytes: this.block(height).headerBytes, root: this.block(height).state.root }),
        compiledSchema: (height) => this.block(height).active.compiled,
      },
    });
    this.commit([{ kind: "event", event: "created" }]);
  }

  get verifierKey(): string {
    return this.prover.verifierKey;
  }

  get height(): number {
    return this.#blocks.length - 1;
  }

  block(height: number): MemoryBlock {
    const block = this.#blocks[height];
    if (block === undefined) throw new RangeError(`There is no block ${height}.`);
    return block;
  }

  deploy(schema: Schema): number {
    const compiled = encodeSchema(schema);
    const version = this.#active.version + 1;
    this.#active = { schema, compiled, version };
    return this.commit([{ kind: "deploySchema", version, source: printSchema(schema), compiled }]);
  }

  /** It does not ask whether the schema admits them. */
  write(relationships: readonly Relationship[]): number {
    return this.commit(relationships.map((each) => ({ kind: "write", relationship: parseRelationship(each) })));
  }

  delete(relationships: readonly Relationship[]): number {
    return this.commit(relationships.map((each) => ({ kind: "delete", relationship: parseRelationship(each) })));
  }

  /** Makes a block of one transaction, and tells its height. */
  commit(operations: readonly Operation[]): number {
    const before = this.#blocks.at(-1);
    const height = this.#blocks.length;
    const timeMs = Math.max(this.#nowMs(), before?.timeMs ?? 0);
    const builder = new BlockBuilder(this.#store, this.#keys, before?.state ?? EMPTY_STATE);
    builder.add({ actor: "local", requestId: `request-${height}`, seed: this.#random(), operations });
    const built = builder.finish({ vault: this.vault, height, timeMs, previous: before?.headerHash });
    this.#blocks.push({ ...built, timeMs, active: this.#active });
    for (const { level, hash } of appendLeaf(height, built.headerHash, (level, index) => this.#logHash(level, index))) {
      this.#log[level] ??= [];
      this.#log[level].push(hash);
    }
    return height;
  }

  /** Answers as a node would, then as a new client would from the node's proof. */
  decide(question: Question): Decision {
    const ticket = new VaultVerifier({ verifierKey: this.verifierKey }).begin({ whole: true });
    const draft = this.prover.draft(this.height);
    const claimed = check(this.#active.schema, draft.facts, question);
    const proven = ticket.open(draft.finish({ known: ticket.known, session: 0, schema: true })).decide(question);
    if (proven.outcome !== claimed.outcome) {
      throw proofInvalid("The proof leads to another answer than the state does.");
    }
    return proven;
  }

  /** A receipt for the state that a block left, at that block's time. */
  receipt(question: Omit<Question, "timeMs">, height = this.height): Receipt {
    const { active, timeMs } = this.block(height);
    return this.prover.receipt({ height, schema: active.schema, question: { ...question, timeMs } });
  }

  #logHash(level: number, index: number): Hash {
    return this.#log[level]?.[index] as Hash;
  }
}
