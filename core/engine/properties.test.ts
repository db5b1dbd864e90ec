import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { fromLine } from "../files/record.js";
import { compileSchema } from "../schema/compile.js";
import { diffSchemas } from "../schema/diff.js";
import { decodeSchema, encodeSchema } from "../schema/encoding.js";
import type { Schema } from "../schema/model.js";
import { printSchema } from "../schema/print.js";
import { parseRelationship, parseSubject } from "../schema/reference.js";
import { check } from "./check.js";
import { explain } from "./explain.js";
import type { Facts, Index } from "./facts.js";
import { lookupResources } from "./lookup-resources.js";
import { lookupSubjects } from "./lookup-subjects.js";
import { MemoryFacts } from "./memory-facts.js";
import { overlayIndex } from "./overlay.js";
import { itemsOf, type Lookup } from "./question.js";
import {
  MEMBERS,
  OBJECTS,
  type RandomWorld,
  referenceModel,
  schemaArbitrary,
  TYPES,
  USERS,
  worldArbitrary,
} from "./reference.fixture.js";
import { NOW_MS, outcomeIn } from "./scenario.fixture.js";

const SCALE = Number(process.env.TALLYSTICK_TEST_SCALE ?? 1);
const USERSETS = ["team:1#member", "folder:2#view"];
const SUBJECTS = [...USERS, "user:nobody", "user:*", "folder:1", ...USERSETS];
const PLACES = OBJECTS.flatMap((resource) => MEMBERS.map((permission) => ({ resource, permission })));

function forWorlds(runs: number, property: (world: RandomWorld, facts: MemoryFacts) => void): void {
  const holds = fc.property(worldArbitrary, (world) => property(world, new MemoryFacts(world.relationships)));
  fc.assert(holds, { seed: 20, numRuns: runs * SCALE, endOnFailure: true });
}

function outcomes({ schema, context }: RandomWorld, facts: Facts): string[] {
  return SUBJECTS.flatMap((subject) =>
    PLACES.map((place) => check(schema, facts, { ...place, subject, context, timeMs: NOW_MS }).outcome),
  );
}

/** Checks that there are no duplicates, and that going on from any item gives exactly the rest. */
function pagedItems(lookup: (after: number) => Lookup) {
  const items = itemsOf(lookup(0));
  expect(new Set(items.map(({ name }) => name)).size).toBe(items.length);
  for (const [index, { position }] of items.entries())
    expect(itemsOf(lookup(position))).toEqual(items.slice(index + 1));
  return items;
}

describe("on random schemas and graphs", () => {
  it("check agrees with a naive fixed point", () => {
    const seen = new Map<string, number>();
    forWorlds(80, (world, facts) => {
      const expected = SUBJECTS.map((subject) => referenceModel(world, subject)).flatMap((model) =>
        PLACES.map(({ resource, permission }) => model(resource, permission)),
      );
      const actual = outcomes(world, facts);
      expect(actual.filter((outcome, index) => !expected[index]!.some((each) => each === outcome))).toEqual([]);
      for (const outcome of actual) seen.set(outcome, (seen.get(outcome) ?? 0) + 1);
    });
    for (const outcome of ["allowed", "denied", "conditional"]) expect(seen.get(outcome)).toBeGreaterThan(50);
  });

  it("an answer given without some context stands whatever that context turns out to be", () => {
    forWorlds(30, (world, facts) => {
      const [open, on, off] = [{}, { on: true }, { on: false }].map((context) =>
        outcomes({ ...world, context } as RandomWorld, facts),
      );
      const overturned = open!.filter(
        (outcome, index) => outcome !== "conditional" && (on![index] !== outcome || off![index] !== outcome),
      );
      expect(overturned).toEqual([]);
    });
  });

  it("the order of a resource's relationships changes no answer", () => {
    forWorlds(25, (world, facts) => {
      const reversed: Facts = {
        objectKey: (type, id) => facts.objectKey(type, id),
        find: (resource, relation, subject) => facts.find(resource, relation, subject),
        edges: (resource, relation, kind) => facts.edges(resource, relation, kind).toReversed(),
      };
      expect(outcomes(world, reversed)).toEqual(outcomes(world, facts));
    });
  });

  it("the resources of a subject are those that check gives it", () => {
    forWorlds(25, ({ schema, context }, facts) => {
      for (const subject of SUBJECTS) {
        for (const [resourceType, permission] of TYPES.flatMap((type) =>
          MEMBERS.map((name) => [type, name] as const),
        )) {
          const query = { subject, permission, resourceType, context, timeMs: NOW_MS };
          const items = pagedItems((after) => lookupResources(schema, facts, query, after));
          const expected = OBJECTS.filter((resource) => resource.startsWith(resourceType))
            .map((resource) => `${resource} ${check(schema, facts, { ...query, resource }).outcome}`)
            .filter((answer) => !answer.endsWith("denied"));
          expect(items.map(({ name, outcome }) => `${name} ${outcome}`).sort()).toEqual(expected);
        }
      }
    });
  });

  it("the subjects of a resource, wildcards and their exceptions included, are those that check gives it", () => {
    forWorlds(25, ({ schema, context }, facts) => {
      for (const place of PLACES) {
        for (const subjectType of [undefined, "user", "team#member", "folder#view"]) {
          const query = { ...place, subjectType, context, timeMs: NOW_MS };
          const items = pagedItems((after) => lookupSubjects(schema, facts, query, after));
          const wanted = SUBJECTS.filter((subject) => {
            const { type, relation } = parseSubject(subject);
            return subjectType === undefined ? !relation : subjectType === (relation ? `${type}#${relation}` : type);
          });
          const subjects = [...wanted, ...items.map(({ name }) => name)];
          const expected = subjects.map((subject) => check(schema, facts, { ...query, subject }).outcome);
          expect(subjects.map((subject) => outcomeIn(items, subject))).toEqual(expected);
        }
      }
    });
  });

  it("an overlay answers as the state with its changes made does", () => {
    forWorlds(20, (world, facts) => {
      const [first, ...rest] = world.relationships.map(parseRelationship);
      const extra = fromLine("folder:1#banned@user:nobody");
      const base = new MemoryFacts([...world.relationships.slice(10), extra]);
      const changed = overlayIndex(base, { add: [first!, ...rest.slice(0, 11)], remove: [parseRelationship(extra)] });
      expect(outcomes(world, changed)).toEqual(outcomes(world, facts));
      const lists = (index: Index) => {
        const query = {
          subject: "user:ann",
          permission: "view",
          resource: "team:1",
          resourceType: "team",
          timeMs: NOW_MS,
        };
        const lookups = [lookupResources(world.schema, index, query), lookupSubjects(world.schema, index, query)];
        return lookups.map((lookup) =>
          itemsOf(lookup)
            .map(({ name }) => name)
            .sort(),
        );
      };
      expect(lists(changed)).toEqual(lists(facts));
    });
  });

  it("explain gives the answer of check, and stored relationships behind every allow of a user", () => {
    forWorlds(25, ({ schema, context }, facts) => {
      for (const place of PLACES) {
        const question = { ...place, subject: "user:ann", context, timeMs: NOW_MS };
        const { outcome, relationships, blockedBy } = explain(schema, facts, question);
        expect(outcome).toBe(check(schema, facts, question).outcome);
        if (outcome !== "denied") expect(relationships.join()).toMatch(/@user:(ann|\*)/);
        if (outcome !== "denied") expect(blockedBy).toEqual([]);
        const copy = new MemoryFacts(facts.relationships());
        for (const line of relationships) expect(copy.delete(fromLine(line))).toBe(true);
      }
    });
  });

  it("printing and encoding keep a schema's meaning", () => {
    const property = fc.property(schemaArbitrary, (schema) => {
      const bytes = encodeSchema(schema);
      expect(encodeSchema(compileSchema(printSchema(schema)))).toEqual(bytes);
      expect(diffSchemas(schema, decodeSchema(bytes))).toEqual([]);
    });
    fc.assert(property, { seed: 20, numRuns: 100 * SCALE });
  });

  it("a change that the diff calls compatible takes no access away", () => {
    let compatible = 0;
    forWorlds(60, (world, facts) => {
      const before = outcomes(world, facts);
      for (const schema of [widened(world.schema, "view"), widened(world.schema, "edit")]) {
        if (diffSchemas(world.schema, schema).some(({ breaking }) => breaking)) continue;
        compatible++;
        const after = outcomes({ ...world, schema }, facts);
        expect(before.filter((outcome, index) => outcome === "allowed" && after[index] !== outcome)).toEqual([]);
      }
    });
    expect(compatible).toBeGreaterThan(5);
  });
});

function widened(schema: Schema, name: string): Schema {
  const team = schema.types.get("team")!;
  const member = team.members.get(name)!;
  const rule = { kind: "union" as const, operands: [member.rule, { kind: "member" as const, name: "member" }] };
  const members = new Map(team.members).set(name, { ...member, rule });
  return { ...schema, types: new Map(schema.types).set("team", { ...team, members }) };
}
