import { messageOf } from "../../errors.js";
import { isRecord } from "../../is-record.js";
import { Draft } from "../draft.js";
import { type AllowedSubject, MAX_NESTING, type ParameterType, type Rule, SCALAR_TYPES } from "../model.js";
import { type Place, SchemaError, START } from "../problems.js";
import { quote } from "../suggest.js";

/** Reads an OpenFGA model as its API gives it, with keys in either snake or camel case. */
export function readOpenFgaJson(source: string): Draft {
  const parsed = parseJson(source);
  const model = field(parsed, "authorization_model") ?? parsed;
  requireVersion(field(model, "schema_version"), START);
  const draft = new Draft();
  for (const definition of list(field(model, "type_definitions"))) {
    const metadata = field(field(definition, "metadata"), "relations");
    const members = entries(field(definition, "relations")).map(([name, rewrite]) => {
      const subjects = list(field(field(metadata, name), "directly_related_user_types")).map(toSubject);
      return { name, subjects, rule: toRule(rewrite, name, 0) };
    });
    draft.types.push({ name: text(field(definition, "type")), members });
  }
  for (const [name, definition] of entries(field(model, "conditions"))) {
    const parameters = entries(field(definition, "parameters")).map(([parameter, type]) => ({
      name: parameter,
      type: toParameterType(type, 0),
    }));
    draft.conditions.push({ name, parameters, expression: text(field(definition, "expression")).trim() });
  }
  return draft;
}

export function requireVersion(version: unknown, place: Place): void {
  if (version === "1.1" || version === "1.2") return;
  const message = "OpenFGA models of schema 1.1 and 1.2 can be read, and this is not one.";
  throw new SchemaError([
    { ...place, message, suggestion: "Give each relation its types, and set the schema to 1.1." },
  ]);
}

function parseJson(source: string): unknown {
  try {
    return JSON.parse(source);
  } catch (thrown) {
    throw problem(`This is not valid JSON: ${messageOf(thrown).replace(/\p{Cc}/gu, " ")}.`);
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

function toRule(rewrite: unknown, owner: string, depth: number): Rule {
  if (depth > MAX_NESTING) throw problem(`The rule of ${quote(owner)} may nest ${MAX_NESTING} levels deep.`);
  const nested = (operand: unknown) => toRule(operand, owner, depth + 1);
  const relationIn = (parent: unknown, key: string) => text(field(field(parent, key), "relation"));
  if (field(rewrite, "this")) return { kind: "stored" };
  if (field(rewrite, "computed_userset")) return { kind: "member", name: relationIn(rewrite, "computed_userset") };
  const arrow = field(rewrite, "tuple_to_userset");
  if (arrow) {
    return {
      kind: "arrow",
      relation: relationIn(arrow, "tupleset"),
      target: relationIn(arrow, "computed_userset"),
      all: false,
    };
  }
  const difference = field(rewrite, "difference");
  if (difference) {
    return { kind: "exclusion", operands: [field(difference, "base"), field(difference, "subtract")].map(nested) };
  }
  for (const kind of ["union", "intersection"] as const) {
    const [first, ...rest] = list(field(field(rewrite, kind), "child")).map(nested);
    if (first !== undefined) return rest.length === 0 ? first : { kind, operands: [first, ...rest] };
  }
  throw problem(`${quote(owner)} has no rule that OpenFGA defines.`);
}

function toParameterType(reference: unknown, depth: number): ParameterType {
  const name = text(field(reference, "type_name")).replace("TYPE_NAME_", "").toLowerCase();
  if ((name === "list" || name === "map") && depth < MAX_NESTING) {
    const [element] = list(field(reference, "generic_types"));
    return { kind: name, of: element === undefined ? { kind: "any" } : toParameterType(element, depth + 1) };
  }
  const kind = SCALAR_TYPES.find((known) => known === name);
  if (kind === undefined) throw problem(`There is no parameter type ${quote(name)}.`);
  return { kind };
}

function problem(message: string): SchemaError {
  return new SchemaError([{ ...START, message }]);
}

function field(parent: unknown, key: string): unknown {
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
