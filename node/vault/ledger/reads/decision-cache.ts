import type { Edge, Facts, ObjectKey, SubjectKind, SubjectRef } from "../../../../core/engine/facts.js";
import type { Decision } from "../../../../core/engine/question.js";
import { BoundedCache } from "../stores/bounded-cache.js";

/** It holds from `fromMs` until just before `untilMs`. */
export interface CachedDecision {
  readonly decision: Decision;
  readonly fromMs: number;
  readonly untilMs: number;
}

/**
 * Answers to questions without context or assumptions, by block and question. Conditions cannot read the clock, so the
 * only other input is which relationships have expired.
 */
export class DecisionCache extends BoundedCache<CachedDecision> {
  constructor(cacheBytes: number) {
    super(cacheBytes, ({ decision }) => 100 + 100 * decision.missing.length);
  }
}

/** Finds the span of time in which every relationship that an evaluation read stays expired, or stays in force. */
export class ExpiryWatch implements Facts {
  fromMs = Number.NEGATIVE_INFINITY;
  untilMs = Number.POSITIVE_INFINITY;
  readonly #facts: Facts;
  readonly #timeMs: number;

  constructor(facts: Facts, timeMs: number) {
    this.#facts = facts;
    this.#timeMs = timeMs;
  }

  objectKey(type: string, id: string): ObjectKey {
    return this.#facts.objectKey(type, id);
  }

  find(resource: ObjectKey, relation: string, subject: SubjectRef): Edge | undefined {
    const edge = this.#facts.find(resource, relation, subject);
    if (edge !== undefined) this.#note(edge);
    return edge;
  }

  edges(resource: ObjectKey, relation: string, kind: SubjectKind): readonly Edge[] {
    const edges = this.#facts.edges(resource, relation, kind);
    for (const edge of edges) this.#note(edge);
    return edges;
  }

  #note({ expiresAtMs }: Edge): void {
    if (expiresAtMs === undefined) return;
    if (expiresAtMs <= this.#timeMs) this.fromMs = Math.max(this.fromMs, expiresAtMs);
    else this.untilMs = Math.min(this.untilMs, expiresAtMs);
  }
}
