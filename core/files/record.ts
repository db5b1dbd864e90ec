import { invalid } from "../errors.js";
import { isRecord } from "../is-record.js";
import type { Context, Relationship } from "../relationship.js";
import { parseContext } from "../schema/context.js";
import { parseRelationship } from "../schema/reference.js";
import { quote } from "../schema/suggest.js";
import { locateError } from "./file-error.js";

/** A relationship whose form has been checked. */
export interface Row {
  readonly relationship: Relationship;
  /** The line on which its record begins, counting from 1. */
  readonly row: number;
  readonly path: string;
}

const FIELD_NAMES = {
  resource: ["resource", "object"],
  resourceType: ["resourcetype", "objecttype"],
  resourceId: ["resourceid", "objectid"],
  relation: ["relation"],
  subject: ["subject", "user"],
  subjectType: ["subjecttype", "usertype"],
  subjectId: ["subjectid", "userid"],
  subjectRelation: ["subjectrelation", "userrelation"],
  condition: ["condition", "conditionname", "caveat", "caveatname"],
  context: ["context", "conditioncontext", "caveatcontext"],
  expiresAt: ["expiresat", "expires", "expiry", "expiration"],
} as const;

export type Field = keyof typeof FIELD_NAMES;
export type Fields = Partial<Record<Field, unknown>>;

const FIELDS = new Map(
  (Object.keys(FIELD_NAMES) as Field[]).flatMap((field) =>
    FIELD_NAMES[field].map((name): [string, Field] => [name, field]),
  ),
);

/** Dropping a field that was meant to restrict a relationship would grant more than its author wanted. */
const RESTRICTING = /^exp|expir|^cond|condition|cave|context|until|valid|^ttl$|^ends?(at|date|time)?$/i;
const LINE = /^([^#\s]+)#([^@\s]+)@(.+)$/s;
const SPACED_LINE = /^(\S+)\s+([^\s:]+)\s+(\S+:.+)$/s;
const BARE_CONDITION = /\[([\w./-]{1,64})(?=\]$)/;
const CONDITION_WITH_CONTEXT = /\[([\w./-]{1,64}):\s?(?=\{)/;
const EXPIRATION = /\[expiration:([^[\]{]{1,64})\]$/;

/** The field that a column or a key stands for, whatever its case, spaces and underscores. */
export function fieldNamed(name: string): Field | undefined {
  return FIELDS.get(name) ?? FIELDS.get(name.toLowerCase().replace(/[\s_-]/g, ""));
}

/** Other names, such as "notes", are ignored. */
export function refuseIfRestricting(name: string): void {
  if (!RESTRICTING.test(name.replace(/[\s_-]/g, ""))) return;
  throw invalid(`${quote(name)} is not a known field. Rename it to condition, context or expires_at, or remove it.`);
}

/** `read` makes the relationship; whatever is wrong with it is reported at its row. */
export function toRow(path: string, row: number, read: () => Relationship): Row {
  try {
    const relationship = read();
    parseRelationship(relationship);
    return { relationship, row, path };
  } catch (thrown) {
    throw locateError(thrown, path, row);
  }
}

/** From an item of JSON or YAML: text as in `fromLine`, one of our objects, or an OpenFGA tuple. */
export function fromValue(value: unknown): Relationship {
  if (typeof value === "string") return fromLine(value.trim());
  if (!isRecord(value)) throw invalid("A relationship must be an object with a resource, a relation and a subject.");
  const fields: Fields = {};
  for (const [name, content] of Object.entries(isRecord(value.key) ? value.key : value)) {
    const field = fieldNamed(name);
    if (field === undefined) refuseIfRestricting(name);
    else if (field in fields) throw invalid(`${quote(name)} repeats another field. Remove one.`);
    else fields[field] = content;
  }
  return fromFields(fields);
}

/** Empty fields count as absent. Values of the wrong kind pass, for `toRow` to refuse. */
export function fromFields(fields: Fields): Relationship {
  const subject = reference(fields.subject, fields.subjectType, fields.subjectId);
  const relationship = {
    resource: reference(fields.resource, fields.resourceType, fields.resourceId),
    relation: present(fields.relation),
    subject: typeof subject === "string" ? withRelation(subject, present(fields.subjectRelation)) : subject,
  } as Relationship;
  const condition = conditionOf(present(fields.condition), present(fields.context));
  if (condition !== undefined) relationship.condition = condition;
  const expiresAt = present(fields.expiresAt);
  if (expiresAt !== undefined) relationship.expiresAt = expiresAt as string;
  return relationship;
}

/** `document:readme#viewer@user:alice[office_hours:{"hour":9}][expiration:…]`, or the first three with spaces. */
export function fromLine(line: string): Relationship {
  const [, resource, relation, rest] = LINE.exec(line) ?? SPACED_LINE.exec(line) ?? [];
  if (resource === undefined || relation === undefined || rest === undefined) {
    throw invalid(`${quote(line)} is not a relationship. Write it like document:readme#viewer@user:alice.`);
  }
  if (!rest.includes("[")) return { resource, relation, subject: withRelation(rest, undefined) };
  const expiration = EXPIRATION.exec(rest);
  const conditional = rest.slice(0, expiration?.index);
  const opening = (conditional.endsWith("}]") ? CONDITION_WITH_CONTEXT : BARE_CONDITION).exec(conditional);
  const subject = conditional.slice(0, opening?.index);
  if (/\[[\w./-]{1,64}:/.test(subject)) {
    throw invalid(`The brackets in ${quote(rest)} cannot be read. Write [name:{…}] and then [expiration:TIME].`);
  }
  return fromFields({
    resource,
    relation,
    subject,
    condition: opening?.[1],
    context: opening && conditional.slice(opening.index + opening[0].length, -1),
    expiresAt: expiration?.[1],
  });
}

export function isBlankOrComment(trimmedLine: string): boolean {
  return trimmedLine === "" || trimmedLine.startsWith("//") || trimmedLine.startsWith("#");
}

function present(value: unknown): unknown {
  const trimmed = typeof value === "string" ? value.trim() : value;
  return trimmed === "" || trimmed === null ? undefined : trimmed;
}

function reference(whole: unknown, type: unknown, id: unknown): unknown {
  if (present(whole) !== undefined || present(type) === undefined) return present(whole);
  if (typeof type === "string" && typeof (present(id) ?? "") === "string") return `${type.trim()}:${present(id) ?? ""}`;
  throw invalid("A type and an id must be text. Put them in quotes.");
}

/** SpiceDB writes a plain subject with the relation "...". */
function withRelation(subject: string, relation: unknown): string {
  if (relation !== undefined && typeof relation !== "string") throw invalid("The subject's relation must be text.");
  const whole = relation === undefined ? subject : `${subject}#${relation}`;
  return whole.endsWith("#...") ? whole.slice(0, -4) : whole;
}

function conditionOf(condition: unknown, context: unknown): Relationship["condition"] {
  if (isRecord(condition)) {
    const stray = Object.keys(condition).find((key) => key !== "name" && key !== "context");
    if (stray !== undefined) throw invalid(`A condition has a name and a context, but no ${quote(stray)}.`);
    if (isRecord(condition.name)) throw invalid("The name of a condition must be text.");
    return conditionOf(present(condition.name), present(condition.context) ?? context);
  }
  const values = (typeof context === "string" ? parseContext(context) : (context ?? {})) as Context;
  const empty = isRecord(values) && Object.keys(values).length === 0;
  if (condition !== undefined) {
    return empty ? { name: condition as string } : { name: condition as string, context: values };
  }
  if (!empty) throw invalid("There is a context but no condition. Name the condition that it is for.");
  return undefined;
}
