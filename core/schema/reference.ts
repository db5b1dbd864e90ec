import { invalid } from "../errors.js";
import { LIMITS } from "../limits.js";
import type { Relationship } from "../relationship.js";
import { canonicalContext, exceedsBytes, parseContext } from "./context.js";
import { quote } from "./suggest.js";
import { formatTime, parseTime } from "./time.js";

export const WILDCARD = "*";

export interface ParsedObject {
  readonly type: string;
  readonly id: string;
}

/** The id `*` makes it a wildcard, and a relation a userset. */
export interface ParsedSubject extends ParsedObject {
  readonly relation?: string | undefined;
}

export interface ParsedRelationship {
  readonly resource: ParsedObject;
  readonly relation: string;
  readonly subject: ParsedSubject;
  /** `context` is canonical JSON, or "" for none. */
  readonly condition?: { readonly name: string; readonly context: string } | undefined;
  readonly expiresAtMs?: number | undefined;
}

/** Wide enough for the names of SpiceDB (`app/user`) and OpenFGA (`asset-category`). */
const NAME = /^\w[\w./-]*$/;
const PLAIN_ID = /^[!"$-~]+$/;
const FORBIDDEN_IN_ID = /[\s#\p{Cc}\p{Cs}]/u;

export function isName(text: string): boolean {
  return text.length <= LIMITS.nameBytes && NAME.test(text);
}

/** `role` says what the name is of, for the message. */
export function parseName(text: string, role: string): string {
  if (isName(requireText(text, role))) return text;
  throw invalid(
    `${quote(text)} is not a valid ${role}. Use up to ${LIMITS.nameBytes} letters, digits and underscores.`,
  );
}

export function parseObject(text: string): ParsedObject {
  const object = parseTypeAndId(requireText(text, "resource"), "resource", "document:readme");
  if (object.id === WILDCARD) {
    throw invalid(`The resource ${quote(text)} is a wildcard, which only a subject may be. Name one object.`);
  }
  return object;
}

export function parseSubject(text: string): ParsedSubject {
  const hash = requireText(text, "subject").indexOf("#");
  if (hash < 0) return parseTypeAndId(text, "subject", "user:alice");
  const { type, id } = parseTypeAndId(text.slice(0, hash), "subject", "group:staff#member");
  if (id === WILDCARD) throw invalid(`The wildcard in ${quote(text)} cannot have a relation. Write "${type}:*".`);
  return { type, id, relation: parseName(text.slice(hash + 1), "relation") };
}

/** Also writes a resource. */
export function formatSubject({ type, id, relation }: ParsedSubject): string {
  return relation === undefined ? `${type}:${id}` : `${type}:${id}#${relation}`;
}

/** Checks the form of a relationship, whatever the schema. */
export function parseRelationship(relationship: Relationship): ParsedRelationship {
  if (typeof relationship !== "object" || relationship === null) {
    throw invalid("A relationship must be an object with a resource, a relation and a subject.");
  }
  const { condition, expiresAt } = relationship;
  return {
    resource: parseObject(relationship.resource),
    relation: parseName(relationship.relation, "relation"),
    subject: parseSubject(relationship.subject),
    condition: condition === undefined ? undefined : parseCondition(condition),
    expiresAtMs: expiresAt === undefined ? undefined : parseExpiry(expiresAt),
  };
}

export function toRelationship(parsed: ParsedRelationship): Relationship {
  const { resource, relation, subject, condition, expiresAtMs } = parsed;
  const relationship: Relationship = { resource: formatSubject(resource), relation, subject: formatSubject(subject) };
  if (condition !== undefined) {
    const { name, context } = condition;
    relationship.condition = context === "" ? { name } : { name, context: parseContext(context) };
  }
  if (expiresAtMs !== undefined) relationship.expiresAt = formatTime(expiresAtMs);
  return relationship;
}

/** `document:readme#viewer@user:alice[office_hours:{"hour":9}][expiration:2030-01-01T00:00:00Z]` */
export function formatRelationship({ resource, relation, subject, condition, expiresAt }: Relationship): string {
  let text = `${resource}#${relation}@${subject}`;
  if (condition !== undefined) {
    const context = canonicalContext(condition.context);
    text += context === "" ? `[${condition.name}]` : `[${condition.name}:${context}]`;
  }
  return expiresAt === undefined ? text : `${text}[expiration:${expiresAt}]`;
}

function parseTypeAndId(text: string, role: string, example: string): ParsedObject {
  const colon = text.indexOf(":");
  if (colon <= 0 || colon === text.length - 1) {
    throw invalid(`The ${role} ${quote(text)} needs a type and an id. Write it like "${example}".`);
  }
  const id = text.slice(colon + 1);
  if (exceedsBytes(id, LIMITS.idBytes)) {
    throw invalid(`The id of the ${role} ${quote(text)} is longer than ${LIMITS.idBytes} bytes. Use a shorter one.`);
  }
  if (!PLAIN_ID.test(id) && FORBIDDEN_IN_ID.test(id)) {
    throw invalid(
      `The id of the ${role} ${quote(text)} holds whitespace, "#", a control character or broken Unicode. ` +
        "Remove or encode it.",
    );
  }
  return { type: parseName(text.slice(0, colon), "type"), id };
}

function parseCondition(condition: NonNullable<Relationship["condition"]>): ParsedRelationship["condition"] {
  if (typeof condition !== "object" || condition === null) {
    throw invalid('A condition must be an object, like { name: "office_hours" }.');
  }
  return { name: parseName(condition.name, "condition name"), context: canonicalContext(condition.context) };
}

function parseExpiry(text: string): number {
  const timeMs = parseTime(requireText(text, "expiry"));
  if (timeMs !== undefined && timeMs > 0) return timeMs;
  throw invalid(`The expiry ${quote(text)} is not an RFC 3339 time after 1970. Write it like "2030-01-31T17:00:00Z".`);
}

/** Callers in JavaScript, and files, can hand over anything. */
function requireText(value: unknown, role: string): string {
  if (typeof value === "string") return value;
  throw invalid(value === undefined ? `The ${role} is missing.` : `The ${role} must be text.`);
}
