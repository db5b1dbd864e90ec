import { TallystickError } from "../core/errors.js";
import type { Context, Relationship } from "../core/relationship.js";
import type { Relationship as WireRelationship } from "./generated/tallystick/v1/vault.js";

export function relationshipToWire(relationship: Relationship): WireRelationship {
  const { resource, relation, subject, condition, expiresAt } = relationship;
  return {
    resource,
    relation,
    subject,
    condition: condition?.name ?? "",
    context: condition?.context === undefined ? "" : JSON.stringify(condition.context),
    expiresAt: expiresAt ?? "",
  };
}

export function relationshipFromWire(wire: WireRelationship): Relationship {
  const relationship: Relationship = { resource: wire.resource, relation: wire.relation, subject: wire.subject };
  if (wire.condition !== "") {
    const context = contextFromWire(wire.context);
    relationship.condition = context ? { name: wire.condition, context } : { name: wire.condition };
  } else if (wire.context !== "") {
    throw new TallystickError("InvalidArgument", "A relationship has a context but no condition. Name its condition.");
  }
  if (wire.expiresAt !== "") relationship.expiresAt = wire.expiresAt;
  return relationship;
}

/** A context travels as JSON text, which is empty when there is none. */
export function contextFromWire(text: string): Context | undefined {
  if (text === "") return undefined;
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    value = undefined;
  }
  if (typeof value !== "object" || value === null || Array.isArray(value)) {
    throw new TallystickError("InvalidArgument", 'A context must be a JSON object, such as {"hour": 9}.');
  }
  return value as Context;
}
