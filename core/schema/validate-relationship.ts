import { messageOf, TallystickError } from "../errors.js";
import type { Relationship } from "../relationship.js";
import { toCelValue } from "./cel/values.js";
import { parseContext } from "./context.js";
import { type AllowedSubject, type Condition, type Member, memberOf, type Schema } from "./model.js";
import { printAllowedSubject } from "./print.js";
import { type ParsedRelationship, parseRelationship, WILDCARD } from "./reference.js";
import { requireMember, requireType } from "./resolve.js";
import { quote, remedyFor } from "./suggest.js";

/** All that a schema looks at when it decides whether a relationship counts. */
export interface Shape {
  readonly resourceType: string;
  readonly relation: string;
  readonly subjectType: string;
  readonly subjectRelation?: string | undefined;
  readonly wildcard: boolean;
  readonly condition?: string | undefined;
  readonly expires: boolean;
}

export function shapeOf({ resource, relation, subject, condition, expiresAtMs }: ParsedRelationship): Shape {
  return {
    resourceType: resource.type,
    relation,
    subjectType: subject.type,
    subjectRelation: subject.relation,
    wildcard: subject.id === WILDCARD,
    condition: condition?.name,
    expires: expiresAtMs !== undefined,
  };
}

/** A relationship that is not admitted cannot be written. One that is already stored is stranded, and ignored. */
export function admits(schema: Schema, shape: Shape): boolean {
  const member = memberOf(schema, shape.resourceType, shape.relation);
  return member !== undefined && memberAdmits(member, shape);
}

export function memberAdmits(member: Member, shape: Shape): boolean {
  for (const allowed of member.subjects) {
    const sameSubject =
      allowed.type === shape.subjectType &&
      allowed.relation === shape.subjectRelation &&
      allowed.wildcard === shape.wildcard;
    if (sameSubject && allowed.condition === shape.condition && (shape.expires || !allowed.mustExpire)) return true;
  }
  return false;
}

/** Throws unless the relationship may be written under this schema. */
export function validateRelationship(schema: Schema, relationship: Relationship): ParsedRelationship {
  const parsed = parseRelationship(relationship);
  const shape = shapeOf(parsed);
  const member = requireMember(schema, shape.resourceType, shape.relation);
  if (!memberAdmits(member, shape)) refuse(schema, member, shape);
  const condition = parsed.condition && schema.conditions.get(parsed.condition.name);
  if (parsed.condition && condition) validateStoredContext(condition, parsed.condition.context);
  return parsed;
}

function refuse(schema: Schema, member: Member, shape: Shape): never {
  const target = `${shape.resourceType}#${shape.relation}`;
  if (member.subjects.length === 0) {
    const members = [...requireType(schema, shape.resourceType).members.values()];
    const relations = members.filter(({ subjects }) => subjects.length > 0).map(({ name }) => name);
    throw violation(`${target} is a permission; only a relation can be written. ${remedyFor(member.name, relations)}`);
  }
  requireType(schema, shape.subjectType);
  if (shape.subjectRelation !== undefined) requireMember(schema, shape.subjectType, shape.subjectRelation);
  if (shape.condition !== undefined && !schema.conditions.has(shape.condition)) {
    const remedy = remedyFor(shape.condition, schema.conditions.keys());
    throw violation(`The schema has no condition "${shape.condition}". ${remedy}`);
  }
  const given: AllowedSubject = {
    type: shape.subjectType,
    relation: shape.subjectRelation,
    wildcard: shape.wildcard,
    condition: shape.condition,
    mustExpire: false,
  };
  const accepted = member.subjects.map(printAllowedSubject).join(" | ");
  throw violation(`${target} does not accept ${printAllowedSubject(given)}. It accepts: ${accepted}.`);
}

function validateStoredContext(condition: Condition, context: string): void {
  for (const [name, value] of Object.entries(parseContext(context))) {
    const parameter = condition.parameters.find((candidate) => candidate.name === name);
    if (parameter === undefined) {
      const names = condition.parameters.map((known) => known.name);
      throw violation(`The condition "${condition.name}" has no parameter ${quote(name)}. ${remedyFor(name, names)}`);
    }
    try {
      toCelValue(value, parameter.type);
    } catch (thrown) {
      throw violation(`The parameter "${name}" of the condition "${condition.name}" ${messageOf(thrown)}.`);
    }
  }
}

function violation(message: string): TallystickError {
  return new TallystickError("SchemaViolation", message);
}
