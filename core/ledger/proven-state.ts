import { check } from "../engine/check.js";
import type { Decision, Question } from "../engine/question.js";
import { TallystickError } from "../errors.js";
import { type Hash, proofInvalid } from "../merkle/bytes.js";
import type { TrieView } from "../merkle/trie.js";
import type { Relationship } from "../relationship.js";
import { decodeSchema } from "../schema/encoding.js";
import { EMPTY_SCHEMA, type Schema } from "../schema/model.js";
import { parseObject, parseRelationship } from "../schema/reference.js";
import type { VerifiedHeader } from "./anchor.js";
import { assertFollows, type Block, decodeBlock, hashHeader } from "./block.js";
import { TrieFacts } from "./facts.js";
import { resourcePrefix, SCHEMA_KEY, type StateKeys } from "./state-keys.js";
import { type EntityOpening, encodeTerms, entityCommitment, schemaDigest } from "./state-values.js";

export interface KnownSchema {
  readonly digest: Hash;
  readonly schema: Schema;
}

/** A compiled schema that came with a proof. It is `held` again if that is what it is. */
export function readSchema(compiled: Uint8Array, held: KnownSchema | undefined): KnownSchema {
  const digest = schemaDigest(compiled);
  return digest === held?.digest ? held : { digest, schema: distrusting(() => decodeSchema(compiled)) };
}

/** One block's state, as far as a proof shows it. Each method throws ProofInvalid unless the proof bears it out. */
export class ProvenState {
  #schema: Schema | undefined;

  constructor(
    private readonly header: VerifiedHeader,
    private readonly keys: StateKeys,
    private readonly trie: TrieView,
    private readonly offered: KnownSchema | undefined,
  ) {}

  get height(): number {
    return this.header.height;
  }

  get timeMs(): number {
    return this.header.timeMs;
  }

  /** Runs the evaluator over the proven facts. */
  decide(question: Question): Decision {
    this.#schema ??= this.#provenSchema();
    const schema = this.#schema;
    return distrusting(() => check(schema, new TrieFacts(this.keys, this.trie), question));
  }

  entity(key: string, claimed: EntityOpening | undefined): void {
    if (this.trie.get(this.keys.entity(key)) !== (claimed && entityCommitment(claimed))) {
      throw proofInvalid(`The entity is not what block ${this.height} holds under that key.`);
    }
  }

  /** With `complete`, also that the resource has no other relationship, of that relation if one is given. */
  relationships(items: readonly Relationship[], complete?: { resource: string; relation?: string | undefined }): void {
    const listed = new Set<string>();
    for (const item of items) {
      const relationship = distrusting(() => parseRelationship(item));
      const key = this.keys.relationship(relationship);
      if (listed.has(key) || this.trie.get(key) !== encodeTerms(relationship)) {
        throw proofInvalid(`The list repeats a relationship, or has one that block ${this.height} does not hold.`);
      }
      listed.add(key);
    }
    if (complete === undefined) return;
    const { type, id } = parseObject(complete.resource);
    const stored = this.trie.leavesUnder(resourcePrefix(this.keys.object(type, id), complete.relation || undefined));
    if (!stored.every((leaf) => listed.has(leaf.key))) {
      throw proofInvalid(`The list leaves out a relationship that block ${this.height} holds.`);
    }
  }

  /** The blocks must run from `fromHeight` to this one. */
  blocks(encoded: readonly Uint8Array[], fromHeight: number): Block[] {
    const blocks = encoded.map(decodeBlock);
    let last: { block: Block; hash: Hash } | undefined;
    for (const block of blocks) {
      if (last !== undefined) assertFollows(block.header, last.block.header, last.hash);
      last = { block, hash: hashHeader(block.headerBytes) };
    }
    if (blocks[0]?.header.height !== fromHeight || last?.hash !== this.header.hash) {
      throw proofInvalid(
        `The blocks are not those from ${fromHeight} to ${this.height} of the vault's signed history.`,
      );
    }
    return blocks;
  }

  #provenSchema(): Schema {
    const digest = this.trie.get(SCHEMA_KEY);
    if (digest === undefined) return EMPTY_SCHEMA;
    if (digest !== this.offered?.digest) throw proofInvalid(`The schema is not the one in block ${this.height}.`);
    return this.offered.schema;
  }
}

/** The other side gave an answer, so whatever keeps this side from reaching one is a fault of its proof. */
export function distrusting<Result>(work: () => Result): Result {
  try {
    return work();
  } catch (thrown) {
    if (!(thrown instanceof TallystickError) || thrown.kind === "ProofInvalid") throw thrown;
    throw proofInvalid(`The proof does not support an answer: ${thrown.message}`, thrown);
  }
}
