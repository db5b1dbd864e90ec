import fc from "fast-check";
import type { Context, Relationship } from "../relationship.js";
import { type AllowedSubject, type Member, memberOf, type Rule, type Schema } from "../schema/model.js";
import { parseRelationship, parseSubject } from "../schema/reference.js";
import { admits, shapeOf } from "../schema/validate-relationship.js";
import type { Outcome } from "./question.js";
import { NOW_MS } from "./scenario.fixture.js";

export const TYPES = ["folder", "team"];
const RELATIONS = ["parent", "member", "banned"];
export const MEMBERS = [...RELATIONS, "mixed", "view", "edit"];
export const OBJECTS = TYPES.flatMap((type) => ["1", "2", "3"].map((id) => `${type}:${id}`));
export const USERS = ["user:ann", "user:bob"];

export interface RandomWorld {
  schema: Schema;
  relationships: Relationship[];
  context: Context;
}

const condition = fc.constantFrom(undefined, undefined, undefined, "flag");

function subjectsArbitrary(wildcards: boolean): fc.Arbitrary<AllowedSubject[]> {
  const plain = { relation: undefined, wildcard: false };
  const kind = fc.oneof(
    fc.constantFrom("user", ...TYPES).map((type) => ({ ...plain, type })),
    fc.record({ type: fc.constantFrom(...TYPES), relation: fc.constantFrom(...MEMBERS), wildcard: fc.constant(false) }),
    fc.constant({ ...plain, type: "user", wildcard: wildcards }),
  );
  const subject = fc.tuple(kind, condition).map(([base, condition]) => ({ ...base, condition, mustExpire: false }));
  const always = { ...plain, type: wildcards ? "user" : "folder", condition: undefined, mustExpire: false };
  return fc.array(subject, { minLength: 1, maxLength: 4 }).map((subjects) => [always, ...subjects]);
}

const operator = fc.constantFrom(...(["union", "union", "intersection", "exclusion"] as const));

function ruleArbitrary(owner: string, depth: number): fc.Arbitrary<Rule> {
  const term = fc.oneof(
    {
      weight: 8,
      arbitrary: fc
        .constantFrom(...MEMBERS.filter((name) => name !== owner))
        .map((name): Rule => ({ kind: "member", name })),
    },
    {
      weight: 5,
      arbitrary: fc
        .tuple(fc.constantFrom(...MEMBERS), fc.constantFrom(false, false, true))
        .map(([target, all]): Rule => ({ kind: "arrow", relation: "parent", target, all })),
    },
    { weight: 1, arbitrary: fc.constantFrom<Rule[]>({ kind: "nobody" }, { kind: "self" }) },
  );
  return depth === 0 ? term : fc.oneof(term, term, combination(owner, depth));
}

function combination(owner: string, depth: number): fc.Arbitrary<Rule> {
  return fc.record({
    kind: operator,
    operands: fc.array(ruleArbitrary(owner, depth - 1), { minLength: 2, maxLength: 3 }),
  });
}

const stored: Rule = { kind: "stored" };
const membersArbitrary = fc.tuple(
  ...RELATIONS.map((name) =>
    subjectsArbitrary(name !== "parent").map((subjects): Member => ({ name, subjects, rule: stored })),
  ),
  fc
    .tuple(subjectsArbitrary(true), operator, ruleArbitrary("mixed", 1))
    .map(([subjects, kind, other]): Member => ({ name: "mixed", subjects, rule: { kind, operands: [stored, other] } })),
  ...["view", "edit"].map((name) => combination(name, 2).map((rule): Member => ({ name, subjects: [], rule }))),
);

export const schemaArbitrary: fc.Arbitrary<Schema> = fc.tuple(membersArbitrary, membersArbitrary).map((lists) => ({
  types: new Map([
    ["user", { name: "user", members: new Map<string, Member>() }],
    ...TYPES.map(
      (name, index) =>
        [name, { name, members: new Map(lists[index]!.map((member) => [member.name, member])) }] as const,
    ),
  ]),
  conditions: new Map([
    ["flag", { name: "flag", parameters: [{ name: "on", type: { kind: "bool" as const } }], expression: "on" }],
  ]),
}));

const choices = fc.record({
  resource: fc.constantFrom(...OBJECTS),
  relation: fc.constantFrom(...RELATIONS, "mixed"),
  kind: fc.nat(20),
  id: fc.nat(5),
  storedFlag: fc.constantFrom<Context[]>({}, {}, { on: true }, { on: false }),
  fate: fc.constantFrom("expired", "expiring", "stranded", ...Array<string>(9).fill("plain")),
});

/** Small, dense and full of cycles, with conditions, expiry, and some relationships that the schema strands. */
export const worldArbitrary: fc.Arbitrary<RandomWorld> = fc
  .tuple(
    schemaArbitrary,
    fc.array(choices, { minLength: 15, maxLength: 45 }),
    fc.constantFrom<Context[]>({}, { on: true }, { on: false }),
  )
  .map(([schema, chosen, context]) => {
    const relationships = chosen.map(({ resource, relation, kind, id, storedFlag, fate }): Relationship => {
      const { subjects } = memberOf(schema, parseSubject(resource).type, fate === "stranded" ? "member" : relation)!;
      const allowed = subjects[kind % subjects.length]!;
      const pool = [...OBJECTS, ...USERS].filter((name) => name.startsWith(allowed.type));
      const object = allowed.wildcard ? "user:*" : pool[id % pool.length]!;
      return {
        resource,
        relation,
        subject: allowed.relation ? `${object}#${allowed.relation}` : object,
        ...(allowed.condition && { condition: { name: "flag", context: storedFlag } }),
        ...(fate.startsWith("expir") && { expiresAt: new Date(NOW_MS + (fate === "expired" ? 0 : 1)).toISOString() }),
      };
    });
    const unique = new Map(relationships.map((each) => [`${each.resource}#${each.relation}@${each.subject}`, each]));
    return { schema, relationships: [...unique.values()], context };
  });

type Model = Set<string>;

/**
 * What one subject has, as "object#member", found the slow and obvious way: apply every rule to every object until
 * nothing changes, alternating between what is certain and what is possible. It shares no code with the evaluator.
 */
export function referenceModel({ schema, relationships, context }: RandomWorld, subject: string) {
  const live = relationships.filter(
    (each) => admits(schema, shapeOf(parseRelationship(each))) && !(Date.parse(each.expiresAt ?? "") <= NOW_MS),
  );
  const ids = new Map<Rule, number>();
  const idOf = (rule: Rule) => ids.get(rule) ?? ids.set(rule, ids.size).size - 1;

  /** `hopeful` takes an unknown condition as true. What is excluded is read from the `opposite` model. */
  function leastModel(hopeful: boolean, opposite: Model): Model {
    const model: Model = new Set(subject.includes("#") ? [subject] : []);
    const passes = ({ condition }: Relationship) =>
      !condition || (condition.context?.on ?? context.on ?? hopeful) === true;
    const under = (object: string, relation: string) =>
      live.filter((each) => each.resource === object && each.relation === relation);

    function holds(rule: Rule, object: string, owner: string): boolean {
      switch (rule.kind) {
        case "nobody":
          return false;
        case "self":
          return subject === object;
        case "member":
          return model.has(`${object}#${rule.name}`);
        case "stored":
          return under(object, owner).some((each) => {
            const named = each.subject === subject || (each.subject === "user:*" && subject.startsWith("user:"));
            return passes(each) && (named || model.has(each.subject));
          });
        case "arrow": {
          const reached = under(object, rule.relation).map(
            (each) => passes(each) && model.has(`${each.subject.split("#")[0]}#${rule.target}`),
          );
          return rule.all ? reached.length > 0 && !reached.includes(false) : reached.includes(true);
        }
        default: {
          const values = rule.operands.map((operand) => holds(operand, object, owner));
          if (rule.kind === "union") return values.includes(true);
          if (rule.kind === "intersection") return !values.includes(false);
          const parts = rule.operands.map((operand) => `${object} ${owner} ${idOf(operand)}`);
          for (const [position, part] of parts.entries()) if (values[position]) model.add(part);
          return values[0]! && !parts.slice(1).some((part) => opposite.has(part));
        }
      }
    }

    for (let size = -1; size !== model.size; ) {
      size = model.size;
      for (const object of OBJECTS) {
        for (const { name, rule } of schema.types.get(parseSubject(object).type)!.members.values()) {
          if (holds(rule, object, name)) model.add(`${object}#${name}`);
        }
      }
    }
    return model;
  }

  let certain: Model = new Set();
  for (;;) {
    const possible = leastModel(true, certain);
    const next = leastModel(false, possible);
    if (next.size === certain.size) {
      /** What is undecided is conditional if a condition is to blame, and denied if a paradox is. */
      return (object: string, permission: string): Outcome[] => {
        if (certain.has(`${object}#${permission}`)) return ["allowed"];
        return possible.has(`${object}#${permission}`) && context.on === undefined
          ? ["conditional", "denied"]
          : ["denied"];
      };
    }
    certain = next;
  }
}
