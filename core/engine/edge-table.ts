import type { Relationship } from "../relationship.js";
import { type ParsedRelationship, parseSubject, toRelationship } from "../schema/reference.js";
import type { Edge, Facts, Namer, ObjectKey, SubjectKind, SubjectRef } from "./facts.js";

/** A relationship by its keys. */
export interface Row {
  readonly resourceType: string;
  readonly resource: ObjectKey;
  readonly relation: string;
  readonly edge: Edge;
}

export function toRow(parsed: ParsedRelationship, keys: Pick<Facts, "objectKey">): Row {
  const { resource, relation, subject, condition, expiresAtMs } = parsed;
  const key = keys.objectKey(subject.type, subject.id);
  return {
    resourceType: resource.type,
    resource: keys.objectKey(resource.type, resource.id),
    relation,
    edge: { subject: { type: subject.type, key, relation: subject.relation }, condition, expiresAtMs },
  };
}

export function relationshipOf(namer: Namer, resource: ObjectKey, relation: string, edge: Edge): Relationship {
  const subject = { ...parseSubject(namer.nameOf(edge.subject.key)), relation: edge.subject.relation };
  return toRelationship({ ...edge, resource: parseSubject(namer.nameOf(resource)), relation, subject });
}

function kindOf(subject: SubjectRef): SubjectKind {
  return subject.relation === undefined ? "object" : "userset";
}

/** Relationships in memory, found from either end. Keys may hold any character, so each comes last in a map's key. */
export class EdgeTable {
  readonly #forward = new Map<string, Map<string, Row>>();
  readonly #reverse = new Map<string, Map<ObjectKey, Row>>();
  #size = 0;

  get size(): number {
    return this.#size;
  }

  set(row: Row): void {
    const { resourceType, resource, relation, edge } = row;
    if (this.get(resource, relation, edge.subject) === undefined) this.#size++;
    insert(this.#forward, forwardKey(resource, relation, kindOf(edge.subject)), subjectKey(edge.subject), row);
    insert(this.#reverse, reverseKey(edge.subject, resourceType, relation), resource, row);
  }

  delete({ resourceType, resource, relation, edge }: Row): boolean {
    if (this.get(resource, relation, edge.subject) === undefined) return false;
    this.#size--;
    remove(this.#forward, forwardKey(resource, relation, kindOf(edge.subject)), subjectKey(edge.subject));
    remove(this.#reverse, reverseKey(edge.subject, resourceType, relation), resource);
    return true;
  }

  get(resource: ObjectKey, relation: string, subject: SubjectRef): Row | undefined {
    return this.#forward.get(forwardKey(resource, relation, kindOf(subject)))?.get(subjectKey(subject));
  }

  /** Sorted by subject. */
  edges(resource: ObjectKey, relation: string, kind: SubjectKind): Edge[] {
    const rows = this.#forward.get(forwardKey(resource, relation, kind));
    return rows === undefined
      ? []
      : [...rows].sort(([left], [right]) => (left < right ? -1 : 1)).map(([, row]) => row.edge);
  }

  /** Sorted. */
  referrers(subject: SubjectRef, resourceType: string, relation: string): ObjectKey[] {
    return [...(this.#reverse.get(reverseKey(subject, resourceType, relation))?.keys() ?? [])].sort();
  }

  /** Sorted. */
  resources(type: string): ObjectKey[] {
    const keys = new Set<ObjectKey>();
    for (const { resourceType, resource } of this.rows()) {
      if (resourceType === type) keys.add(resource);
    }
    return [...keys].sort();
  }

  *rows(): Generator<Row> {
    for (const rows of this.#forward.values()) yield* rows.values();
  }
}

function forwardKey(resource: ObjectKey, relation: string, kind: SubjectKind): string {
  return `${kind} ${relation} ${resource}`;
}

function reverseKey(subject: SubjectRef, resourceType: string, relation: string): string {
  return `${resourceType} ${relation} ${subjectKey(subject)}`;
}

function subjectKey({ key, relation }: SubjectRef): string {
  return `${relation ?? ""} ${key}`;
}

function insert(table: Map<string, Map<string, Row>>, outer: string, inner: string, row: Row): void {
  table.set(outer, (table.get(outer) ?? new Map<string, Row>()).set(inner, row));
}

function remove(table: Map<string, Map<string, Row>>, outer: string, inner: string): void {
  const rows = table.get(outer);
  rows?.delete(inner);
  if (rows?.size === 0) table.delete(outer);
}
