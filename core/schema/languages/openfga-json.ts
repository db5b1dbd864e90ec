import { isRecord } from "../context.js";
import type { Draft, DraftType } from "../draft.js";
import {
  type AllowedSubject,
  MAX_NESTING,
  type Member,
  type ParameterType,
  type Rule,
  SCALAR_TYPES,
} from "../model.js";
import { type Place, SchemaError } from "../problems.js";
import { quote } from "../suggest.js";

/** Where the parts of a model were written. The JSON form does not say. */
export interface Locator {
  type(name: string): Place;
  relation(type: string, name: string, word?: string): Place;
  condition(name: string): Place;
}

/** Adds an OpenFGA model in its JSON form, with keys in either snake or camel case, to a draft. */
export function addOpenFgaModel(draft: Draft, model: unknown, locate: Locator): void {
  for (const definition of list(field(model, "type_definitions"))) {
    const name = text(field(definition, "type"));
    const metadata = field(field(definition, "metadata"), "relations");
    const type: DraftType = { name, members: [] };
    for (const [relation, rewrite] of entries(field(definition, "relations"))) {
      const placeOf = (word?: string) => locate.relation(name, relation, word);
      const subjects = list(field(field(metadata, relation), "directly_related_user_types")).map(toSubject);
      for (const subject of subjects) draft.place(subject, placeOf(subject.type));
      const member: Member = { name: relation, subjects, rule: toRule(rewrite, draft, placeOf, 0) };
      type.members.push(draft.place(member, placeOf()));
    }
    draft.types.push(draft.place(type, locate.type(name)));
  }
  for (const [name, definition] of entries(field(model, "conditions"))) {
    const place = locate.condition(name);
    const parameters = entries(field(definition, "parameters")).map(([parameter, type]) =>
      draft.place({ name: parameter, type: toParameterType(type, place, 0) }, place),
    );
    const expression = text(field(definition, "expression")).trim();
    draft.conditions.push(draft.place({ name, parameters, expression }, place));
  }
}

function toSubject(reference: unknown): AllowedSubject {
  return {
    type: text(field(reference, "type")),
    relation: text(field(reference, "relation")) || undefined,
    wildcard: isRecord(field(reference, "wildcard")),
    condition: text(field(reference, "condition")) || undefined,
    mustExpire: false,
  };
}

function toRule(rewrite: unknown, draft: Draft, placeOf: (word?: string) => Place, depth: number): Rule {
  if (depth > MAX_NESTING)
    throw new SchemaError([{ ...placeOf(), message: `A rule may nest ${MAX_NESTING} levels deep.` }]);
  const nested = (operand: unknown) => toRule(operand, draft, placeOf, depth + 1);
  const relationIn = (parent: unknown, key: string) => text(field(field(parent, key), "relation"));
  if (field(rewrite, "this")) return { kind: "stored" };
  if (field(rewrite, "computed_userset")) {
    const name = relationIn(rewrite, "computed_userset");
    return draft.place({ kind: "member", name }, placeOf(name));
  }
  const arrow = field(rewrite, "tuple_to_userset");
  if (arrow) {
    const target = relationIn(arrow, "computed_userset");
    return draft.place({ kind: "arrow", relation: relationIn(arrow, "tupleset"), target, all: false }, placeOf(target));
  }
  const difference = field(rewrite, "difference");
  if (difference)
    return { kind: "exclusion", operands: [field(difference, "base"), field(difference, "subtract")].map(nested) };
  for (const kind of ["union", "intersection"] as const) {
    const [first, ...rest] = list(field(field(rewrite, kind), "child")).map(nested);
    if (first !== undefined) return rest.length === 0 ? first : { kind, operands: [first, ...rest] };
  }
  throw new SchemaError([{ ...placeOf(), message: "A relation has no rule that OpenFGA defines." }]);
}

function toParameterType(reference: unknown, place: Place, depth: number): ParameterType {
  const name = text(field(reference, "type_name")).replace("TYPE_NAME_", "").toLowerCase();
  if ((name === "list" || name === "map") && depth < MAX_NESTING) {
    const [element] = list(field(reference, "generic_types"));
    return { kind: name, of: element === undefined ? { kind: "any" } : toParameterType(element, place, depth + 1) };
  }
  const kind = SCALAR_TYPES.find((known) => known === name);
  if (kind === undefined) throw new SchemaError([{ ...place, message: `There is no parameter type ${quote(name)}.` }]);
  return { kind };
}

export function field(parent: unknown, key: string): unknown {
  if (!isRecord(parent)) return undefined;
  const camel = key.replace(/_[a-z]/g, (pair) => pair.slice(1).toUpperCase());
  const found = [key, camel].find((spelling) => Object.hasOwn(parent, spelling));
  return found === undefined ? undefined : parent[found];
}

// What is missing or of the wrong kind reads as empty, and the linker then names what the model lacks.
function list(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}

function entries(value: unknown): [string, unknown][] {
  return isRecord(value) ? Object.entries(value) : [];
}

function text(value: unknown): string {
  return typeof value === "string" ? value : "";
}
