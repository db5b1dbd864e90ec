import { check } from "../../core/engine/check.js";
import { MemoryFacts } from "../../core/engine/memory-facts.js";
import { type Decision, itemsOf, type Lookup, type Question } from "../../core/engine/question.js";
import { TallystickError } from "../../core/errors.js";
import { MemoryLedger } from "../../core/ledger/memory-ledger.js";
import type { Relationship } from "../../core/relationship.js";
import type { Schema } from "../../core/schema/model.js";

/** The vault of one test file: a real ledger that proves answers, and beside it the index that lookups need. */
export class World {
  readonly facts = new MemoryFacts();
  readonly #ledger = new MemoryLedger();
  readonly #base = new Map<string, Relationship>();

  constructor(
    readonly schema: Schema,
    relationships: readonly Relationship[],
  ) {
    this.#ledger.deploy(schema);
    this.#write(relationships);
    for (const relationship of relationships) this.#base.set(identityOf(relationship), relationship);
  }

  /** Runs something with more relationships, and then puts back what was there. */
  withRelationships(relationships: readonly Relationship[], run: () => void): void {
    this.#write(relationships);
    run();
    if (relationships.length > 0) this.#ledger.delete(relationships);
    for (const relationship of relationships) this.facts.delete(relationship);
    this.#write(relationships.flatMap((relationship) => this.#base.get(identityOf(relationship)) ?? []));
  }

  /** The answer of a client that has verified the proof. */
  decide(question: Question): Decision {
    const proven = this.#ledger.decide(question);
    if (proven.outcome !== check(this.schema, this.facts, question).outcome) throw disagreement();
    return proven;
  }

  /** The allowed items of a lookup, each of them proven. */
  list(lookup: Lookup, questionFor: (name: string) => Question): string[] {
    const names = itemsOf(lookup).flatMap(({ name, outcome }) => (outcome === "allowed" ? [name] : []));
    if (names.some((name) => this.decide(questionFor(name)).outcome !== "allowed")) throw disagreement();
    return names;
  }

  #write(relationships: readonly Relationship[]): void {
    if (relationships.length > 0) this.#ledger.write(relationships);
    for (const relationship of relationships) this.facts.write(relationship);
  }
}

function identityOf({ resource, relation, subject }: Relationship): string {
  return `${resource}#${relation}@${subject}`;
}

function disagreement(): TallystickError {
  return new TallystickError("ProofInvalid", "The proof leads to another answer than the relationships do.");
}
