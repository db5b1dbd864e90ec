import { formatSubject, type ParsedObject, type ParsedRelationship } from "../schema/reference.js";
import { EdgeTable, toRow } from "./edge-table.js";
import type { Edge, Facts, Index, Namer, ObjectKey, SubjectKind, SubjectRef } from "./facts.js";

/** Removals come first. An addition replaces a stored relationship between the same three, as a write would. */
export interface Changes {
  readonly add?: readonly ParsedRelationship[] | undefined;
  readonly remove?: readonly ParsedRelationship[] | undefined;
}

/** The state as it would be after the changes. */
export function overlayFacts(facts: Facts, changes: Changes): Facts {
  return isEmpty(changes) ? facts : new FactsOverlay(facts, changes);
}

/** `resources` still lists an object whose relationships have all been removed. */
export function overlayIndex(index: Index, changes: Changes): Index {
  return isEmpty(changes) ? index : new IndexOverlay(index, changes);
}

/** Also names objects that are not stored: those of added relationships, and those of the question itself. */
export function overlayNamer(base: Facts & Namer, objects: Iterable<ParsedObject>): Namer {
  const names = new Map<ObjectKey, string>();
  for (const { type, id } of objects) names.set(base.objectKey(type, id), formatSubject({ type, id }));
  return { nameOf: (key) => names.get(key) ?? base.nameOf(key) };
}

export function objectsOf(relationships: readonly ParsedRelationship[]): ParsedObject[] {
  return relationships.flatMap(({ resource, subject }) => [resource, subject]);
}

function isEmpty({ add = [], remove = [] }: Changes): boolean {
  return add.length === 0 && remove.length === 0;
}

class FactsOverlay<Base extends Facts> implements Facts {
  protected readonly added = new EdgeTable();
  protected readonly hidden = new EdgeTable();

  constructor(
    protected readonly base: Base,
    { add = [], remove = [] }: Changes,
  ) {
    for (const relationship of remove) this.hidden.set(toRow(relationship, base));
    for (const relationship of add) {
      const row = toRow(relationship, base);
      this.hidden.set(row);
      this.added.set(row);
    }
  }

  objectKey(type: string, id: string): ObjectKey {
    return this.base.objectKey(type, id);
  }

  find(resource: ObjectKey, relation: string, subject: SubjectRef): Edge | undefined {
    if (this.hidden.get(resource, relation, subject) === undefined) return this.base.find(resource, relation, subject);
    return this.added.get(resource, relation, subject)?.edge;
  }

  edges(resource: ObjectKey, relation: string, kind: SubjectKind): readonly Edge[] {
    return [...this.merge(this.base.edges(resource, relation, kind), resource, relation, kind)];
  }

  protected *merge(stored: Iterable<Edge>, resource: ObjectKey, relation: string, kind: SubjectKind): Generator<Edge> {
    yield* this.added.edges(resource, relation, kind);
    for (const edge of stored) {
      if (this.hidden.get(resource, relation, edge.subject) === undefined) yield edge;
    }
  }
}

class IndexOverlay extends FactsOverlay<Index> implements Index {
  readonly #namer: Namer;

  constructor(base: Index, changes: Changes) {
    super(base, changes);
    this.#namer = overlayNamer(base, objectsOf(changes.add ?? []));
  }

  nameOf(key: ObjectKey): string {
    return this.#namer.nameOf(key);
  }

  scan(resource: ObjectKey, relation: string, kind: SubjectKind): Iterable<Edge> {
    return this.merge(this.base.scan(resource, relation, kind), resource, relation, kind);
  }

  *referrers(subject: SubjectRef, resourceType: string, relation: string): Generator<ObjectKey> {
    yield* this.added.referrers(subject, resourceType, relation);
    for (const resource of this.base.referrers(subject, resourceType, relation)) {
      if (this.hidden.get(resource, relation, subject) === undefined) yield resource;
    }
  }

  *resources(type: string): Generator<ObjectKey> {
    const added = new Set(this.added.resources(type));
    yield* added;
    for (const resource of this.base.resources(type)) {
      if (!added.has(resource)) yield resource;
    }
  }
}
