import { check } from "../../core/engine/check.js";
import { lookupSubjects } from "../../core/engine/lookup-subjects.js";
import { MemoryFacts } from "../../core/engine/memory-facts.js";
import { type Found, itemsOf, type SubjectsQuery } from "../../core/engine/question.js";
import type { ExpectedSubject } from "../../core/files/test-file.js";
import type { Relationship } from "../../core/relationship.js";
import { parseSubject } from "../../core/schema/reference.js";
import { certainSources } from "./sources.js";
import type { World } from "./world.js";

/**
 * How one entry of a SpiceDB `validation` block differs from the truth. The subjects must match, each
 * source that is listed must name its subject, and none that its access surely comes from may be left out.
 */
export function compareExpansion(world: World, query: SubjectsQuery, expected: readonly ExpectedSubject[]): string[] {
  // SpiceDB marks a subject whose access passes a caveat without evaluating it, so stored values are left out.
  const facts = new MemoryFacts([...world.facts.relationships()].map(withoutStoredContext));
  const items = itemsOf(lookupSubjects(world.schema, facts, query));
  const unlisted = new Set(items.map(({ name }) => name));
  for (const name of items.flatMap(({ excluded }) => excluded)) unlisted.delete(name);

  const outcomeOf = (subject: string) => check(world.schema, facts, { ...query, subject }).outcome;
  // Of the usersets, SpiceDB lists only those that are written where they grant access.
  for (const { resource, relation, subject } of facts.relationships()) {
    const grants = () => outcomeOf(`${resource}#${relation}`) !== "denied" && outcomeOf(subject) !== "denied";
    if (subject.includes("#") && grants()) unlisted.add(subject);
  }

  const differences: string[] = [];
  for (const subject of expected) {
    unlisted.delete(subject.name);
    const outcome = outcomeOf(subject.name);
    const wanted = subject.conditional ? "conditional" : "allowed";
    if (outcome !== wanted) differences.push(`${subject.name} is ${outcome}, not ${wanted}`);
    const found = items.find(({ name }) => name === subject.name);
    differences.push(...compareExceptions(subject, found), ...compareSources(subject, facts));
    const has = (resource: string, permission: string) =>
      check(world.schema, facts, { ...query, subject: subject.name, permission, resource }).outcome !== "denied";
    for (const source of certainSources({ schema: world.schema, facts, subject: subject.name, has }, query)) {
      if (!subject.sources.includes(source)) differences.push(`${subject.name} is also in ${source}`);
    }
  }
  return [...differences, ...[...unlisted].sort().map((name) => `${name} has access but is not listed`)];
}

function withoutStoredContext(relationship: Relationship): Relationship {
  const { condition } = relationship;
  return condition === undefined ? relationship : { ...relationship, condition: { name: condition.name } };
}

function compareExceptions(subject: ExpectedSubject, found: Found | undefined): string[] {
  const actual = found?.excluded.join(", ") ?? "";
  return actual === subject.excluded.toSorted().join(", ") ? [] : [`the exceptions to ${subject.name} are {${actual}}`];
}

function compareSources({ name, sources }: ExpectedSubject, facts: MemoryFacts): string[] {
  const { type, id, relation } = parseSubject(name);
  const subjects = [id, "*"].map((each) => ({ type, key: facts.objectKey(type, each), relation }));
  const names = (source: string) => {
    const place = parseSubject(source);
    const key = facts.objectKey(place.type, place.id);
    return subjects.some((subject) => facts.find(key, place.relation ?? "", subject) !== undefined);
  };
  return sources.filter((source) => source !== name && !names(source)).map((source) => `${name} is not in ${source}`);
}
