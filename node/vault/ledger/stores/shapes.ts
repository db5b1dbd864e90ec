import type { Schema } from "../../../../core/schema/model.js";
import { admits, type Shape } from "../../../../core/schema/validate-relationship.js";

/** The types and relations of a relationship: what is left without its ids, condition and expiry. */
export type Kind = Pick<Shape, "resourceType" | "relation" | "subjectType" | "subjectRelation">;

function nameOfKind(kind: Kind): string {
  return `${kind.resourceType}#${kind.relation}@${kind.subjectType}#${kind.subjectRelation ?? ""}`;
}

function nameOfShape(shape: Shape): string {
  return `${nameOfKind(shape)} ${shape.wildcard} ${shape.expires} ${shape.condition ?? ""}`;
}

/** Numbers the kinds that a vault has ever stored, so that its rows need not name them. */
export class Kinds {
  readonly #all: Kind[] = [];
  readonly #numbers = new Map<string, number>();

  constructor(stored: readonly Kind[]) {
    for (const kind of stored) this.add(kind);
  }

  numberOf(kind: Kind): number | undefined {
    return this.#numbers.get(nameOfKind(kind));
  }

  add({ resourceType, relation, subjectType, subjectRelation }: Kind): number {
    const kind = { resourceType, relation, subjectType, subjectRelation };
    this.#numbers.set(nameOfKind(kind), this.#all.length);
    return this.#all.push(kind) - 1;
  }

  /** In the order of their numbers. */
  matching(matches: (kind: Kind) => boolean): { number: number; kind: Kind }[] {
    return this.#all.flatMap((kind, number) => (matches(kind) ? [{ number, kind }] : []));
  }

  toJSON(): Kind[] {
    return this.#all;
  }
}

export interface ShapeCount {
  shape: Shape;
  count: number;
}

/** How many relationships have each shape. A deploy is judged on these, so it never scans the relationships. */
export class ShapeCounts {
  readonly #counts = new Map<string, ShapeCount>();

  constructor(stored: readonly ShapeCount[] = []) {
    for (const { shape, count } of stored) this.change(shape, count);
  }

  change(shape: Shape, by: number): void {
    const name = nameOfShape(shape);
    const entry = this.#counts.get(name);
    if (entry === undefined) this.#counts.set(name, { shape, count: by });
    else if (entry.count + by === 0) this.#counts.delete(name);
    else entry.count += by;
  }

  countOf(shape: Shape): number {
    return this.#counts.get(nameOfShape(shape))?.count ?? 0;
  }

  total(matches: (shape: Shape) => boolean = () => true): number {
    return this.toJSON().reduce((sum, { shape, count }) => (matches(shape) ? sum + count : sum), 0);
  }

  /** What `after` refuses and `before` does not. Those that an earlier forced deploy stranded do not count again. */
  stranded(before: Schema | undefined, after: Schema): ShapeCounts {
    const isStranded = ({ shape }: ShapeCount) => !admits(after, shape) && (!before || admits(before, shape));
    return new ShapeCounts(this.toJSON().filter(isStranded));
  }

  /** Names the most common shape, for a message. */
  example(): string {
    const shape = this.toJSON().sort((a, b) => b.count - a.count)[0]?.shape;
    if (shape === undefined) return "";
    const suffix = shape.wildcard ? ":*" : shape.subjectRelation === undefined ? "" : `#${shape.subjectRelation}`;
    const condition = shape.condition === undefined ? "" : ` with ${shape.condition}`;
    return `${shape.resourceType}#${shape.relation} to ${shape.subjectType}${suffix}${condition}`;
  }

  toJSON(): ShapeCount[] {
    return [...this.#counts.values()];
  }
}
