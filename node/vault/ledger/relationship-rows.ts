import type { ParsedObject, ParsedRelationship } from "../../../core/schema/reference.js";
import { shapeOf } from "../../../core/schema/validate-relationship.js";
import { type Filter, matchesKind } from "./filter.js";
import type { EdgeKey, EdgeRange, EdgeRow } from "./stores/edge-store.js";
import type { Kind, ShapeCounts } from "./stores/shapes.js";
import type { Vault } from "./vault.js";

/** One set of relationships at one height. */
export interface Edition {
  readonly generation: number;
  readonly height: number;
}

/** The set that a block changes. */
export interface WritableEdition extends Edition {
  readonly counts: ShapeCounts;
}

export type Terms = Pick<ParsedRelationship, "condition" | "expiresAtMs">;

export interface Match {
  row: EdgeRow;
  kind: Kind;
  /** Pass it as `after` to go on from the next match. */
  position: readonly number[];
}

export function putRelationship(vault: Vault, edition: WritableEdition, relationship: ParsedRelationship): void {
  const { kinds } = vault.record;
  const shape = shapeOf(relationship);
  const row: EdgeRow = {
    generation: edition.generation,
    kind: kinds.numberOf(shape) ?? kinds.add(shape),
    resource: assignNumber(vault, relationship.resource),
    subject: assignNumber(vault, relationship.subject),
    since: edition.height,
    terms: null,
  };
  const terms = termsText(relationship);
  if (terms !== undefined) row.terms = vault.secrets.seal(terms, placeOf(row));
  if (!vault.shared.edges.add(vault, row)) {
    const stored = vault.shared.edges.find(vault, row) as EdgeRow;
    if (termsText(termsOf(vault, stored)) === terms) return;
    end(vault, edition, stored, relationship);
    vault.shared.edges.add(vault, row);
  }
  edition.counts.change(shape, 1);
}

export function removeRelationship(vault: Vault, edition: WritableEdition, relationship: ParsedRelationship): void {
  const stored = findRelationship(vault, edition.generation, relationship);
  if (stored !== undefined) end(vault, edition, stored, relationship);
}

/** As of now, which includes the block that is being made. */
export function findRelationship(vault: Vault, generation: number, wanted: ParsedRelationship): EdgeRow | undefined {
  const kind = vault.record.kinds.numberOf(shapeOf(wanted));
  const resource = numberOf(vault, wanted.resource);
  const subject = numberOf(vault, wanted.subject);
  if (kind === undefined || resource === undefined || subject === undefined) return undefined;
  return vault.shared.edges.find(vault, { generation, kind, resource, subject });
}

/** In an order that every replica repeats, with `undefined` after each small amount of work. */
export function* matchRelationships(
  vault: Vault,
  edition: Edition,
  filter: Filter,
  after: readonly number[] = [],
): Generator<Match | undefined, void, void> {
  const resource = filter.resource && numberOf(vault, filter.resource);
  const subject = filter.subject && numberOf(vault, filter.subject);
  if ((filter.resource && resource === undefined) || (filter.subject && subject === undefined)) return;
  const by = resource === undefined && subject !== undefined ? "subject" : "resource";
  const oneEnd = resource !== undefined || subject !== undefined;
  const start = [resource ?? subject ?? 0, resource === undefined ? 0 : (subject ?? 0)] as const;
  const [afterKind = -1, afterFirst = 0, afterSecond = 0] = after;
  for (const { number, kind } of vault.record.kinds.matching((candidate) => matchesKind(filter, candidate))) {
    if (number < afterKind) continue;
    const from = number === afterKind ? ([afterFirst, afterSecond + 1] as const) : start;
    for (const row of readRange(vault, edition, { kind: number, by, from, oneEnd })) {
      if (row !== undefined && subject !== undefined && row.subject !== subject) break;
      yield row && { row, kind, position: [number, row[by], by === "resource" ? row.subject : row.resource] };
    }
  }
}

export function readRange(vault: Vault, edition: Edition, range: Omit<EdgeRange, keyof Edition>) {
  const { generation, height } = edition;
  return vault.shared.edges.range(vault, { generation, height, ...range }, () => vault.head.height);
}

export function relationshipOf(vault: Vault, { row, kind }: Match): ParsedRelationship {
  const subject = vault.shared.objects.nameOf(vault, row.subject);
  return {
    resource: vault.shared.objects.nameOf(vault, row.resource),
    relation: kind.relation,
    subject: kind.subjectRelation === undefined ? subject : { ...subject, relation: kind.subjectRelation },
    ...termsOf(vault, row),
  };
}

export function termsOf(vault: Vault, row: EdgeRow): Terms {
  return row.terms === null ? {} : JSON.parse(vault.secrets.open(row.terms, placeOf(row)).toString());
}

function termsText({ condition, expiresAtMs }: Terms): string | undefined {
  if (condition === undefined && expiresAtMs === undefined) return undefined;
  return JSON.stringify({ condition: condition && { name: condition.name, context: condition.context }, expiresAtMs });
}

function end(vault: Vault, edition: WritableEdition, stored: EdgeRow, named: ParsedRelationship): void {
  const { resource, relation, subject } = named;
  vault.shared.edges.end(vault, stored, edition.height);
  edition.counts.change(shapeOf({ resource, relation, subject, ...termsOf(vault, stored) }), -1);
}

function numberOf(vault: Vault, name: ParsedObject): number | undefined {
  return vault.shared.objects.numberOf(vault, name);
}

function assignNumber(vault: Vault, name: ParsedObject): number {
  const { record } = vault;
  const number = vault.shared.objects.assign(vault, name, record.objectCount + 1);
  record.objectCount = Math.max(record.objectCount, number);
  return number;
}

function placeOf(key: EdgeKey): string {
  return `edge ${key.generation} ${key.kind} ${key.resource} ${key.subject}`;
}
