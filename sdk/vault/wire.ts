import { invalid, messageOf, TallystickError } from "../../core/errors.js";
import type { Context, Relationship } from "../../core/relationship.js";
import { parseTime } from "../../core/schema/time.js";
import * as wire from "../../proto/generated/tallystick/v1/vault.js";
import { contextFromWire, relationshipFromWire, relationshipToWire } from "../../proto/relationships.js";
import type { QuestionOptions, When } from "../options.js";
import { text, wholeNumber } from "../validation.js";
import type { RelationshipFilter, SimulatedChanges, Verdict } from "./types.js";

const RELATIONSHIP_FIELDS = ["resource", "relation", "subject", "condition", "expiresAt"];
const FILTER_FIELDS = ["resourceType", "resource", "relation", "subjectType", "subject"] as const;
const NOTHING_ASSUMED: wire.Relationship[] = [];

/** The parts that every question has, as they are sent. */
export interface Premises {
  context: string;
  assume: wire.Relationship[];
  at: wire.At | undefined;
  nowMs: number;
}

export function premisesOf({ context, assume, at }: QuestionOptions): Premises {
  return {
    context: contextToWire(context),
    assume: assume === undefined ? NOTHING_ASSUMED : listOf(assume).map(checkedRelationship),
    at: atToWire(at),
    nowMs: Date.now(),
  };
}

/** Read back from what was sent, so that the client evaluates exactly what the node did. */
export function claimsOf({ context, assume }: Premises): {
  context: Context | undefined;
  assume: Relationship[] | undefined;
} {
  return {
    context: contextFromWire(context),
    assume: assume.length > 0 ? assume.map(relationshipFromWire) : undefined,
  };
}

export function evaluationTimeMs({ at, nowMs }: Premises, blockTimeMs: number): number {
  return at === undefined ? Math.max(nowMs, blockTimeMs) : (at.timeMs ?? blockTimeMs);
}

export function contextToWire(context: Context | undefined): string {
  if (context === undefined) return "";
  if (typeof context !== "object" || context === null || Array.isArray(context) || context instanceof Map) {
    throw invalid("A context must be a plain object, such as { hour: 9 }.");
  }
  try {
    return JSON.stringify(context);
  } catch (cause) {
    throw new TallystickError("InvalidArgument", `A context must be JSON (${messageOf(cause)}).`, { cause });
  }
}

export function atToWire(at: When | undefined): wire.At | undefined {
  if (at === undefined) return undefined;
  if (typeof at === "number") return { height: wholeNumber("at, as a height,", at), timeMs: undefined };
  const timeMs = at instanceof Date ? at.getTime() : typeof at === "string" ? parseTime(at) : undefined;
  if (timeMs !== undefined && timeMs >= 0) return { height: undefined, timeMs };
  throw invalid('at must be a height, a Date, or an RFC 3339 time since 1970, such as "2030-01-31T09:00:00Z".');
}

export function listOf<Item>(items: Item | readonly Item[]): readonly Item[] {
  return Array.isArray(items) ? items : [items as Item];
}

/** A misspelt `expiresAt` or `condition` would grant more than was meant, so unknown fields are refused. */
export function checkedRelationship(relationship: Relationship): wire.Relationship {
  if (typeof relationship !== "object" || relationship === null) {
    throw invalid("A relationship must be an object: { resource, relation, subject }.");
  }
  requireKnownFields("A relationship", relationship, RELATIONSHIP_FIELDS);
  const { resource, relation, subject, condition, expiresAt } = relationship;
  text("resource", resource);
  text("relation", relation);
  text("subject", subject);
  if (expiresAt !== undefined) filled("expiresAt", expiresAt);
  if (condition !== undefined) {
    filled("condition.name", condition?.name);
    contextToWire(condition.context);
  }
  return relationshipToWire(relationship);
}

/** An empty or misspelt field would match everything, so both are refused. */
export function filterToWire(filter: RelationshipFilter): wire.RelationshipFilter {
  if (typeof filter !== "object" || filter === null) {
    throw invalid('A filter must be an object: { relation: "viewer" }.');
  }
  requireKnownFields("A filter", filter, FILTER_FIELDS);
  const result = { resourceType: "", resource: "", relation: "", subjectType: "", subject: "" };
  for (const field of FILTER_FIELDS) {
    const value = filter[field];
    if (value !== undefined) result[field] = filled(field, value);
  }
  return result;
}

export function simulationToWire(changes: SimulatedChanges): wire.Simulation {
  requireKnownFields("A simulation", changes, ["schema", "add", "remove"]);
  return {
    schema: changes.schema === undefined ? "" : filled("schema", changes.schema),
    add: listOf(changes.add ?? []).map(checkedRelationship),
    remove: listOf(changes.remove ?? []).map(checkedRelationship),
  };
}

export function verdictOf(decision: wire.Decision | undefined): Verdict {
  if (decision === wire.Decision.DECISION_ALLOWED) return "allowed";
  if (decision === wire.Decision.DECISION_DENIED) return "denied";
  if (decision === wire.Decision.DECISION_CONDITIONAL) return "conditional";
  throw new TallystickError("Internal", "The node answered without a decision.");
}

export function typeOf(name: string): string {
  return name.slice(0, name.indexOf(":"));
}

function filled(name: string, value: string): string {
  if (text(name, value) === "") throw invalid(`${name} is empty. Give it a value, or leave it out.`);
  return value;
}

function requireKnownFields(what: string, value: object, known: readonly string[]): void {
  for (const field in value) {
    if (!known.includes(field)) throw invalid(`${what} has no field "${field}". Its fields are ${known.join(", ")}.`);
  }
}
