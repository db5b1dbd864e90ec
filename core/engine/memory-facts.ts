import type { Relationship } from "../relationship.js";
import { parseRelationship } from "../schema/reference.js";
import { EdgeTable, relationshipOf, toRow } from "./edge-table.js";
import type { Edge, Index, ObjectKey, SubjectKind, SubjectRef } from "./facts.js";

/** Relationships in memory. An object's key is its name. It checks their form, and knows no schema. */
export class MemoryFacts implements Index {
  readonly #table = new EdgeTable();

  constructor(relationships: Iterable<Relationship> = []) {
    for (const relationship of relationships) this.write(relationship);
  }

  get size(): number {
    return this.#table.size;
  }

  write(relationship: Relationship): void {
    this.#table.set(toRow(parseRelationship(relationship), this));
  }

  /** Tells whether it was there. */
  delete(relationship: Relationship): boolean {
    return this.#table.delete(toRow(parseRelationship(relationship), this));
  }

  *relationships(): Generator<Relationship> {
    for (const { resource, relation, edge } of this.#table.rows()) yield relationshipOf(this, resource, relation, edge);
  }

  objectKey(type: string, id: string): ObjectKey {
    return `${type}:${id}`;
  }

  nameOf(key: ObjectKey): string {
    return key;
  }

  find(resource: ObjectKey, relation: string, subject: SubjectRef): Edge | undefined {
    return this.#table.get(resource, relation, subject)?.edge;
  }

  edges(resource: ObjectKey, relation: string, kind: SubjectKind): readonly Edge[] {
    return this.#table.edges(resource, relation, kind);
  }

  scan(resource: ObjectKey, relation: string, kind: SubjectKind): Iterable<Edge> {
    return this.edges(resource, relation, kind);
  }

  referrers(subject: SubjectRef, resourceType: string, relation: string): Iterable<ObjectKey> {
    return this.#table.referrers(subject, resourceType, relation);
  }

  resources(type: string): Iterable<ObjectKey> {
    return this.#table.resources(type);
  }
}
