import type { Edge, SubjectKind } from "../../core/engine/facts.js";
import type { MemoryFacts } from "../../core/engine/memory-facts.js";
import type { SubjectsQuery } from "../../core/engine/question.js";
import { memberOf, type Rule, type Schema, termsOf } from "../../core/schema/model.js";
import { parseSubject } from "../../core/schema/reference.js";

export interface SourceSearch {
  readonly schema: Schema;
  readonly facts: MemoryFacts;
  readonly subject: string;
  /** Whether the subject has that relation or permission, if only under a condition. */
  has(resource: string, member: string): boolean;
}

/**
 * The `resource#relation` places at which a subject is written, and from which its access surely comes. It leaves out
 * an intersection or an exclusion inside a larger rule, which may fail although the rule holds.
 */
export function certainSources({ schema, facts, subject, has }: SourceSearch, query: SubjectsQuery): string[] {
  const named = parseSubject(subject);
  const reference = { type: named.type, key: facts.objectKey(named.type, named.id), relation: named.relation };
  const inForce = ({ expiresAtMs }: Edge) => expiresAtMs === undefined || expiresAtMs > query.timeMs;
  const sources: string[] = [];
  const places = new Set([`${query.resource}#${query.permission}`]);
  for (const place of places) {
    const { type, id, relation = "" } = parseSubject(place);
    const [resource, key] = [`${type}:${id}`, facts.objectKey(type, id)];
    const member = memberOf(schema, type, relation);
    if (member === undefined || !has(resource, relation)) continue;
    const written = (name: string, kind: SubjectKind) => facts.edges(key, name, kind).filter(inForce);
    for (const term of grantingTerms(member.rule)) {
      if (term.kind === "member") places.add(`${resource}#${term.name}`);
      if (term.kind === "arrow" && !term.all) {
        for (const edge of [...written(term.relation, "object"), ...written(term.relation, "userset")]) {
          places.add(`${facts.nameOf(edge.subject.key)}#${term.target}`);
        }
      }
      if (term.kind !== "stored") continue;
      const own = facts.find(key, relation, reference);
      if (own !== undefined && inForce(own)) sources.push(place);
      for (const edge of written(relation, "userset")) {
        places.add(`${facts.nameOf(edge.subject.key)}#${edge.subject.relation}`);
      }
    }
  }
  return sources;
}

/** Of a rule that is known to hold, the terms that contribute to it wherever they hold themselves. */
function grantingTerms(rule: Rule): Rule[] {
  if (rule.kind === "intersection") return rule.operands.flatMap(grantingTerms);
  if (rule.kind === "exclusion") return rule.operands.slice(0, 1).flatMap(grantingTerms);
  return [...termsOf(rule)].filter(({ sufficient }) => sufficient).map(({ term }) => term);
}
