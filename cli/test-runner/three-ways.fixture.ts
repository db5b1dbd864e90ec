import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { expect } from "vitest";
import { check } from "../../core/engine/check.js";
import { explain } from "../../core/engine/explain.js";
import type { Index } from "../../core/engine/facts.js";
import { MemoryFacts } from "../../core/engine/memory-facts.js";
import { type Decision, type Found, itemsOf, type Lookup, type Question } from "../../core/engine/question.js";
import { TallystickError } from "../../core/errors.js";
import { MemoryLedger } from "../../core/ledger/memory-ledger.js";
import type { Relationship } from "../../core/relationship.js";
import { compileSchema } from "../../core/schema/compile.js";
import { encodeSchema } from "../../core/schema/encoding.js";
import type { Schema } from "../../core/schema/model.js";
import { printSchema } from "../../core/schema/print.js";
import { TestLedger } from "../../node/vault/ledger/ledger.fixture.js";

export const SUITES = fileURLToPath(new URL("../../../shared/suites/", import.meta.url));
export const HAS_SUITES = existsSync(SUITES);

export type Refusal = { refused: string };

/** One vault kept in memory, in SQLite and as a prover. Every question goes to each, and they must agree. */
export class ThreeWays {
  schema!: Schema;
  readonly memory = new MemoryFacts();
  readonly #sqlite = new TestLedger();
  readonly #prover = new MemoryLedger();
  #stored!: Index;

  /** Also shows that converting the schema keeps its meaning. */
  load(schemaText: string, relationships: readonly Relationship[]): void {
    this.schema = compileSchema(schemaText);
    expect(encodeSchema(compileSchema(printSchema(this.schema)))).toEqual(encodeSchema(this.schema));
    this.#sqlite.deploy(schemaText, true);
    this.#prover.deploy(this.schema);
    for (const relationship of relationships) {
      this.memory.write(relationship);
      this.#sqlite.write(relationship);
      this.#prover.write([relationship]);
    }
    this.#stored = this.#sqlite.index();
  }

  check(question: Question): Decision | Refusal {
    const answer = orRefusal(() => check(this.schema, this.memory, question));
    expect(orRefusal(() => check(this.schema, this.#stored, question))).toEqual(answer);
    expect(orRefusal(() => this.#prover.decide(question))).toEqual(answer);
    const explanation = orRefusal(() => explain(this.schema, this.memory, question));
    expect(orRefusal(() => explain(this.schema, this.#stored, question))).toEqual(explanation);
    expect(explanation).toMatchObject(answer);
    return answer;
  }

  /** Sorted by name. Each item is checked three ways too. */
  list(lookup: (schema: Schema, index: Index) => Lookup, questionFor: (name: string) => Question) {
    const run = (index: Index) =>
      orRefusal(() =>
        itemsOf(lookup(this.schema, index))
          .map((found): Found => ({ ...found, position: 0 }))
          .sort((left, right) => (left.name < right.name ? -1 : 1)),
      );
    const items = run(this.memory);
    expect(run(this.#stored)).toEqual(items);
    for (const { name, outcome, missing } of Array.isArray(items) ? items : []) {
      expect(this.check(questionFor(name))).toEqual({ outcome, missing });
    }
    return items;
  }

  close(): void {
    this.#sqlite.close();
  }
}

function orRefusal<Result>(ask: () => Result): Result | Refusal {
  try {
    return ask();
  } catch (thrown) {
    if (thrown instanceof TallystickError) return { refused: thrown.kind };
    throw thrown;
  }
}
