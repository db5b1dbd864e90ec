import type { Edge, Facts, Index, ObjectKey, SubjectKind, SubjectRef } from "../../../../core/engine/facts.js";
import { TallystickError } from "../../../../core/errors.js";
import { typeOf } from "../../../../core/ledger/state-keys.js";
import { readRange, termsOf } from "../relationship-rows.js";
import type { Snapshot } from "../stores/block-store.js";
import type { EdgeRow } from "../stores/edge-store.js";
import type { Vault } from "../vault.js";

/** One state of a vault: facts come from the trie, and names and long lists from the rows. */
export class StoredIndex implements Index {
  readonly #vault: Vault;
  readonly #snapshot: Snapshot;
  readonly #facts: Facts;

  constructor(vault: Vault, snapshot: Snapshot, facts = vault.facts(snapshot)) {
    this.#vault = vault;
    this.#snapshot = snapshot;
    this.#facts = facts;
  }

  objectKey(type: string, id: string): ObjectKey {
    return this.#facts.objectKey(type, id);
  }

  find(resource: ObjectKey, relation: string, subject: SubjectRef): Edge | undefined {
    return this.#facts.find(resource, relation, subject);
  }

  edges(resource: ObjectKey, relation: string, kind: SubjectKind): readonly Edge[] {
    return this.#facts.edges(resource, relation, kind);
  }

  nameOf(key: ObjectKey): string {
    const number = this.#numberOf(key);
    if (number === undefined) throw new TallystickError("Internal", "A relationship names an object with no name.");
    const { type, id } = this.#vault.shared.objects.nameOf(this.#vault, number);
    return `${type}:${id}`;
  }

  *scan(resource: ObjectKey, relation: string, subjectKind: SubjectKind): Iterable<Edge> {
    const from = this.#numberOf(resource);
    if (from === undefined) return;
    const resourceType = typeOf(resource);
    const kinds = this.#vault.record.kinds.matching(
      (kind) =>
        kind.resourceType === resourceType &&
        kind.relation === relation &&
        (kind.subjectRelation === undefined) === (subjectKind === "object"),
    );
    for (const { number, kind } of kinds) {
      for (const row of this.#rows(number, "resource", from)) {
        if (row === undefined) continue;
        const subject = { type: kind.subjectType, key: this.#keyOf(row.subject), relation: kind.subjectRelation };
        yield { subject, ...termsOf(this.#vault, row) };
      }
    }
  }

  *referrers(subject: SubjectRef, resourceType: string, relation: string): Iterable<ObjectKey> {
    const { kinds } = this.#vault.record;
    const kind = kinds.numberOf({
      resourceType,
      relation,
      subjectType: subject.type,
      subjectRelation: subject.relation,
    });
    const from = this.#numberOf(subject.key);
    if (kind === undefined || from === undefined) return;
    for (const row of this.#rows(kind, "subject", from)) if (row !== undefined) yield this.#keyOf(row.resource);
  }

  /** Merges the kinds of the type, and jumps from one resource to the next, however many subjects each has. */
  *resources(type: string): Iterable<ObjectKey> {
    const kinds = this.#vault.record.kinds.matching((kind) => kind.resourceType === type);
    const fronts = kinds.map(({ number }) => ({ kind: number, resource: this.#resourceAfter(number, 0) }));
    for (;;) {
      const least = fronts.reduce((low, { resource }) => Math.min(low, resource), Number.POSITIVE_INFINITY);
      if (least === Number.POSITIVE_INFINITY) return;
      yield this.#keyOf(least);
      for (const front of fronts) if (front.resource === least) front.resource = this.#resourceAfter(front.kind, least);
    }
  }

  #resourceAfter(kind: number, resource: number): number {
    const range = { kind, by: "resource", from: [resource + 1, 0], oneEnd: false } as const;
    for (const row of readRange(this.#vault, this.#snapshot, range)) if (row !== undefined) return row.resource;
    return Number.POSITIVE_INFINITY;
  }

  #rows(kind: number, by: "resource" | "subject", end: number): Iterable<EdgeRow | undefined> {
    return readRange(this.#vault, this.#snapshot, { kind, by, from: [end, 0], oneEnd: true });
  }

  #numberOf(key: ObjectKey): number | undefined {
    return this.#vault.shared.objects.numberOfKey(this.#vault, key);
  }

  #keyOf(number: number): ObjectKey {
    const { type, id } = this.#vault.shared.objects.nameOf(this.#vault, number);
    return this.#vault.keys.object(type, id);
  }
}
