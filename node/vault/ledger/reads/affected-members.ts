import { isDeepStrictEqual } from "node:util";
import { type Member, memberOf, type Schema, termsOf } from "../../../../core/schema/model.js";

export interface MemberName {
  type: string;
  name: string;
}

/** The relations and permissions whose answers may differ: those that changed, and all that depend on one. Sorted. */
export function affectedMembers(before: Schema, after: Schema): MemberName[] {
  const affected = new Set<string>();
  const dependents = new Map<string, string[]>();
  for (const schema of [before, after]) {
    for (const { name: type, members } of schema.types.values()) {
      for (const member of members.values()) {
        const target = `${type}#${member.name}`;
        if (!isDeepStrictEqual(meaningOf(before, type, member.name), meaningOf(after, type, member.name))) {
          affected.add(target);
        }
        for (const dependency of dependenciesOf(schema, type, member)) {
          if (!dependents.has(dependency)) dependents.set(dependency, []);
          dependents.get(dependency)?.push(target);
        }
      }
    }
  }
  // A set visits what is added to it meanwhile.
  for (const target of affected) for (const dependent of dependents.get(target) ?? []) affected.add(dependent);
  return [...affected].sort().map((target) => {
    const [type = "", name = ""] = target.split("#");
    return { type, name };
  });
}

function meaningOf(schema: Schema, type: string, name: string) {
  const member = memberOf(schema, type, name);
  const conditions = member?.subjects.map(({ condition }) => condition && schema.conditions.get(condition));
  return { member, conditions };
}

function* dependenciesOf(schema: Schema, type: string, member: Member): Iterable<string> {
  for (const subject of member.subjects) if (subject.relation) yield `${subject.type}#${subject.relation}`;
  for (const { term } of termsOf(member.rule)) {
    if (term.kind === "member") yield `${type}#${term.name}`;
    if (term.kind !== "arrow") continue;
    yield `${type}#${term.relation}`;
    for (const subject of memberOf(schema, type, term.relation)?.subjects ?? []) yield `${subject.type}#${term.target}`;
  }
}
