import { TallystickError } from "../../../core/errors.js";
import {
  type ParsedObject,
  type ParsedSubject,
  parseName,
  parseObject,
  parseSubject,
} from "../../../core/schema/reference.js";
import type { RelationshipFilter } from "../../../proto/generated/tallystick/v1/vault.js";
import type { Kind } from "./stores/shapes.js";

/** It may name what the schema does not: that is how stranded relationships are found. */
export interface Filter {
  resourceType?: string;
  resource?: ParsedObject;
  relation?: string;
  subjectType?: string;
  subject?: ParsedSubject;
}

export function parseFilter(wire: RelationshipFilter | undefined): Filter {
  const filter: Filter = {};
  if (wire?.resourceType) filter.resourceType = parseName(wire.resourceType, "resource type");
  if (wire?.resource) filter.resource = parseObject(wire.resource);
  if (wire?.relation) filter.relation = parseName(wire.relation, "relation");
  if (wire?.subjectType) filter.subjectType = parseName(wire.subjectType, "subject type");
  if (wire?.subject) filter.subject = parseSubject(wire.subject);
  return filter;
}

export function parseDeletionFilter(wire: RelationshipFilter | undefined): Filter {
  const filter = parseFilter(wire);
  if (Object.keys(filter).length > 0) return filter;
  throw new TallystickError(
    "InvalidArgument",
    "An empty filter matches every relationship. Name a resource, relation, subject or type, or use a replacing import.",
  );
}

export function matchesKind(filter: Filter, kind: Kind): boolean {
  const { resourceType, resource, relation, subjectType, subject } = filter;
  if (resourceType !== undefined && resourceType !== kind.resourceType) return false;
  if (resource !== undefined && resource.type !== kind.resourceType) return false;
  if (relation !== undefined && relation !== kind.relation) return false;
  if (subjectType !== undefined && subjectType !== kind.subjectType) return false;
  return subject === undefined || (subject.type === kind.subjectType && subject.relation === kind.subjectRelation);
}
