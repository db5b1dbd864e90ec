import { TallystickError } from "../errors.js";
import { fromLine } from "../files/record.js";
import type { Context } from "../relationship.js";
import { compileSchema } from "../schema/compile.js";
import type { Schema } from "../schema/model.js";
import { parseSubject } from "../schema/reference.js";
import { check } from "./check.js";
import { explain } from "./explain.js";
import type { Facts } from "./facts.js";
import { lookupResources } from "./lookup-resources.js";
import { lookupSubjects } from "./lookup-subjects.js";
import { MemoryFacts } from "./memory-facts.js";
import { type Found, itemsOf, type Lookup, type Outcome, type Question } from "./question.js";

export const NOW_MS = Date.UTC(2030, 0, 1);

/** A schema and relationships, asked in the words of the command line: "user:alice view document:readme". */
export class Scenario {
  readonly schema: Schema;
  readonly facts: MemoryFacts;
  /** Every call that a check has made to the facts. */
  readonly reads: string[] = [];

  constructor(schemaText: string, lines: readonly string[] = []) {
    this.schema = compileSchema(schemaText);
    this.facts = new MemoryFacts(lines.map(fromLine));
  }

  check(text: string, more: Partial<Question> = {}) {
    const { facts, reads } = this;
    const recording: Facts = {
      objectKey: (type, id) => facts.objectKey(type, id),
      find(resource, relation, subject) {
        reads.push(`${resource}#${relation}@${subject.key}`);
        return facts.find(resource, relation, subject);
      },
      edges(resource, relation, kind) {
        reads.push(`${resource}#${relation} ${kind}s`);
        return facts.edges(resource, relation, kind);
      },
    };
    return check(this.schema, recording, { ...ask(text), ...more });
  }

  outcome(text: string, context?: Context): Outcome {
    return this.check(text, { context }).outcome;
  }

  explain(text: string, more: Partial<Question> = {}) {
    return explain(this.schema, this.facts, { ...ask(text), ...more });
  }

  what(text: string, more: Partial<Question> = {}, after = 0): Lookup {
    const { resource, ...question } = { ...ask(text), ...more };
    return lookupResources(this.schema, this.facts, { ...question, resourceType: resource }, after);
  }

  /** The subject is a type, or "anyone". */
  who(text: string, more: Partial<Question> = {}, after = 0): Lookup {
    const { subject, ...question } = { ...ask(text), ...more };
    const subjectType = subject === "anyone" ? undefined : subject;
    return lookupSubjects(this.schema, this.facts, { ...question, subjectType }, after);
  }
}

export function ask(text: string): Question {
  const [subject = "", permission = "", resource = ""] = text.split(" ");
  return { subject, permission, resource, timeMs: NOW_MS };
}

export function namesOf(lookup: Lookup): string[] {
  return itemsOf(lookup)
    .map(({ name }) => name)
    .sort();
}

/** What a list of subjects says about one, by name or through a wildcard. */
export function outcomeIn(items: readonly Found[], subject: string): Outcome {
  const { type, relation } = parseSubject(subject);
  const covers = ({ name, excluded }: Found) => name === `${type}:*` && !relation && !excluded.includes(subject);
  return (items.find(({ name }) => name === subject) ?? items.find(covers))?.outcome ?? "denied";
}

/** The TallystickError that something throws. Anything else fails the test. */
export function failureOf(run: () => unknown): TallystickError {
  try {
    run();
  } catch (thrown) {
    if (thrown instanceof TallystickError) return thrown;
    throw thrown;
  }
  throw new Error("Nothing was thrown.");
}

export function times<Item>(count: number, make: (index: number) => Item): Item[] {
  return Array.from({ length: count }, (_, index) => make(index));
}
