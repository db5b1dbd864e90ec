import {
  type AllowedSubject,
  type Member,
  memberOf,
  type Rule,
  type Schema,
  type TypeDefinition,
  termsOf,
} from "./model.js";
import { printAllowedSubject, printCondition, printRule } from "./print.js";
import { admits, type Shape } from "./validate-relationship.js";

export type ChangeKind =
  | `${"type" | "relation" | "permission" | "subject" | "condition"}-${"added" | "removed"}`
  | `rule-${"widened" | "narrowed" | "changed"}`
  | "condition-changed";

export interface SchemaChange {
  readonly kind: ChangeKind;
  /** `document`, `document#viewer`, or the name of a condition. */
  readonly target: string;
  /** It may strand relationships, take access away, or make a question that worked an error. */
  readonly breaking: boolean;
  readonly description: string;
  /** The relationships that would stop counting. No shape appears under two changes. */
  readonly strands: readonly Shape[];
}

/** Every difference in meaning between two schemas. Order, comments and spelling make none. */
export function diffSchemas(before: Schema, after: Schema): SchemaChange[] {
  const comparison = { before, after, excluded: excludedMembers(after) };
  const changes: SchemaChange[] = [];
  for (const name of namesIn(before.types, after.types)) {
    for (const found of diffType(comparison, name)) changes.push(found);
  }
  for (const name of namesIn(before.conditions, after.conditions)) {
    const [old, current] = [before.conditions.get(name), after.conditions.get(name)];
    if (old === undefined) changes.push(change("condition-added", name, false, `Adds the condition ${name}`));
    else if (current === undefined) {
      changes.push(change("condition-removed", name, false, `Removes the condition ${name}`));
    } else if (printCondition(old) !== printCondition(current)) {
      changes.push(change("condition-changed", name, true, `Changes the condition ${name}`));
    }
  }
  return changes;
}

interface Comparison {
  readonly before: Schema;
  readonly after: Schema;
  /** Widening one of these takes access away somewhere else. */
  readonly excluded: ReadonlySet<Member>;
}

function* diffType(comparison: Comparison, name: string): Generator<SchemaChange> {
  const [old, current] = [comparison.before.types.get(name), comparison.after.types.get(name)];
  if (old === undefined) {
    yield change("type-added", name, false, `Adds the type ${name}`);
  } else if (current === undefined) {
    const strands = [...old.members.values()].flatMap((member) => shapesOf(name, member, member.subjects));
    yield change("type-removed", name, true, `Removes the type ${name}`, strands);
  } else {
    for (const member of namesIn(old.members, current.members)) {
      yield* diffMember(comparison, name, old.members.get(member), current.members.get(member));
    }
  }
}

function* diffMember(comparison: Comparison, type: string, old?: Member, current?: Member): Generator<SchemaChange> {
  const target = `${type}#${(old ?? current)?.name}`;
  if (old !== undefined && current !== undefined) {
    yield* diffSubjects(comparison.after, type, old, current);
    yield* diffRules(comparison, target, old, current);
  } else if (old !== undefined) {
    const strands = shapesOf(type, old, old.subjects);
    yield change(`${roleOf(old)}-removed`, target, true, `Removes the ${roleOf(old)} ${target}`, strands);
  } else if (current !== undefined) {
    // An arrow that found nothing on this type now does.
    const breaking = comparison.excluded.has(current) && arrowsInto(comparison.before, type, current.name);
    yield change(`${roleOf(current)}-added`, target, breaking, `Adds the ${roleOf(current)} ${target}`);
  }
}

function* diffSubjects(after: Schema, type: string, old: Member, current: Member): Generator<SchemaChange> {
  const target = `${type}#${old.name}`;
  const byText = ({ subjects }: Member) => new Map(subjects.map((subject) => [printAllowedSubject(subject), subject]));
  const [was, is] = [byText(old), byText(current)];
  const stranded = new Set<string>();
  for (const [text, subject] of was) {
    if (is.has(text)) continue;
    const lost = shapesOf(type, old, [subject]).filter((shape) => !admits(after, shape));
    const strands = lost.filter((shape) => !stranded.has(JSON.stringify(shape)));
    for (const shape of strands) stranded.add(JSON.stringify(shape));
    yield change("subject-removed", target, lost.length > 0, `${target} no longer accepts ${text}`, strands);
  }
  for (const text of is.keys()) {
    if (was.has(text)) continue;
    // Code that reads the relation has to expect the new kind, and stranded relationships of it count again.
    yield change("subject-added", target, old.subjects.length > 0, `${target} now accepts ${text}`);
  }
}

function* diffRules({ excluded }: Comparison, target: string, old: Member, current: Member): Generator<SchemaChange> {
  const widens = implies(old.rule, current.rule);
  const narrows = implies(current.rule, old.rule);
  if (widens && narrows) return;
  const rules = `${target} from ${printRule(old.rule, old.name)} to ${printRule(current.rule, current.name)}`;
  if (narrows) yield change("rule-narrowed", target, true, `Narrows ${rules}`);
  else if (!widens) yield change("rule-changed", target, true, `Changes ${rules}`);
  else if (!excluded.has(current)) yield change("rule-widened", target, false, `Widens ${rules}`);
  else yield change("rule-widened", target, true, `Widens ${rules}, and an exclusion depends on it`);
}

const MAX_IMPLICATION_STEPS = 20_000;

/** True only if whoever has the first rule has the second. When that is too hard to tell, false. */
function implies(premise: Rule, conclusion: Rule): boolean {
  if (JSON.stringify(premise) === JSON.stringify(conclusion)) return true;
  let steps = 0;
  const follows = (left: Rule, right: Rule): boolean => {
    if (++steps > MAX_IMPLICATION_STEPS) return false;
    if (left.kind === "nobody") return true;
    if (left.kind === "union") return left.operands.every((operand) => follows(operand, right));
    if (right.kind === "intersection") return right.operands.every((operand) => follows(left, operand));
    if (right.kind === "union" && right.operands.some((operand) => follows(left, operand))) return true;
    if (left.kind === "intersection") return left.operands.some((operand) => follows(operand, right));
    if (left.kind === "exclusion") {
      const [base, ...removed] = left.operands as [Rule, ...Rule[]];
      if (right.kind !== "exclusion") return follows(base, right);
      const [rightBase, ...rightRemoved] = right.operands as [Rule, ...Rule[]];
      const removedBefore: Rule = { kind: "union", operands: removed };
      const keeps = follows(left, rightBase) && rightRemoved.every((operand) => follows(operand, removedBefore));
      return keeps || follows(base, right);
    }
    if (left.kind === "arrow" && right.kind === "arrow") {
      return left.relation === right.relation && left.target === right.target && (left.all || !right.all);
    }
    return left.kind === "member" && right.kind === "member" ? left.name === right.name : left.kind === right.kind;
  };
  return follows(premise, conclusion);
}

/** Everything that the right side of some exclusion depends on. */
function excludedMembers(schema: Schema): Set<Member> {
  const found = new Map<Member, TypeDefinition>();
  const add = (typeName: string, name: string | undefined) => {
    const type = schema.types.get(typeName);
    const member = name === undefined ? undefined : type?.members.get(name);
    if (type !== undefined && member !== undefined) found.set(member, type);
  };
  const follow = (type: TypeDefinition, member: Member, term: Rule) => {
    if (term.kind === "member") add(type.name, term.name);
    if (term.kind === "stored") for (const subject of member.subjects) add(subject.type, subject.relation);
    if (term.kind !== "arrow") return;
    for (const subject of type.members.get(term.relation)?.subjects ?? []) add(subject.type, term.target);
  };
  for (const type of schema.types.values()) {
    for (const member of type.members.values()) {
      for (const { term, excluded } of termsOf(member.rule)) if (excluded) follow(type, member, term);
    }
  }
  for (const [member, type] of found) {
    for (const { term } of termsOf(member.rule)) follow(type, member, term);
  }
  return new Set(found.keys());
}

function arrowsInto(schema: Schema, targetType: string, target: string): boolean {
  for (const { name, members } of schema.types.values()) {
    for (const { term } of [...members.values()].flatMap(({ rule }) => [...termsOf(rule)])) {
      if (term.kind !== "arrow" || term.target !== target) continue;
      if (memberOf(schema, name, term.relation)?.subjects.some(({ type }) => type === targetType)) return true;
    }
  }
  return false;
}

function shapesOf(resourceType: string, member: Member, subjects: readonly AllowedSubject[]): Shape[] {
  const shapes = subjects.flatMap(({ type, relation, wildcard, condition, mustExpire }) => {
    const shape = {
      resourceType,
      relation: member.name,
      subjectType: type,
      subjectRelation: relation,
      wildcard,
      condition,
    };
    return (mustExpire ? [true] : [false, true]).map((expires) => ({ ...shape, expires }));
  });
  return [...new Map(shapes.map((shape) => [JSON.stringify(shape), shape])).values()];
}

function roleOf({ subjects }: Member): "relation" | "permission" {
  return subjects.length > 0 ? "relation" : "permission";
}

function namesIn(before: ReadonlyMap<string, unknown>, after: ReadonlyMap<string, unknown>): string[] {
  return [...new Set([...before.keys(), ...after.keys()])].sort();
}

function change(
  kind: ChangeKind,
  target: string,
  breaking: boolean,
  description: string,
  strands: Shape[] = [],
): SchemaChange {
  return { kind, target, breaking, description, strands };
}
