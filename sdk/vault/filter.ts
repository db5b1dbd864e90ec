import { invalid } from "../../core/errors.js";
import type { Relationship } from "../../core/relationship.js";
import type { RelationshipFilter as WireFilter } from "../../proto/generated/tallystick/v1/vault.js";
import type { RelationshipFilter } from "./types.js";
import { filterToWire, typeOf } from "./wire.js";

/** For deleting. A field that is undefined is probably a variable that was never set, and would widen the filter. */
export function narrowFilter(filter: RelationshipFilter): WireFilter {
  const result = filterToWire(filter);
  const fields = Object.entries(filter);
  if (fields.length === 0) {
    throw invalid("An empty filter would delete every relationship. Name a type, a resource, a relation or a subject.");
  }
  const unset = fields.find(([, value]) => value === undefined);
  if (unset) throw invalid(`The filter's ${unset[0]} is undefined. Give it a value, or leave it out.`);
  return result;
}

export function matchesFilter({ resource, relation, subject }: Relationship, filter: WireFilter): boolean {
  const agrees = (wanted: string, actual: string) => wanted === "" || wanted === actual;
  return (
    agrees(filter.resource, resource) &&
    agrees(filter.relation, relation) &&
    agrees(filter.subject, subject) &&
    agrees(filter.resourceType, typeOf(resource)) &&
    agrees(filter.subjectType, typeOf(subject))
  );
}
