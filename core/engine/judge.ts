import type { Context } from "../relationship.js";
import { Budget } from "../schema/cel/budget.js";
import { evaluateCondition } from "../schema/cel/program.js";
import { parseContext } from "../schema/context.js";
import type { Schema } from "../schema/model.js";
import { WILDCARD } from "../schema/reference.js";
import { memberAdmits } from "../schema/validate-relationship.js";
import type { Edge, Facts, ObjectKey } from "./facts.js";
import type { Node } from "./graph.js";
import type { Doubt } from "./truth.js";

const MAX_REMEMBERED_CONDITIONS = 1000;
const CONDITION_CALL_UNITS = 10;

/** Decides whether a stored relationship counts: the schema admits it, it has not expired, and its condition holds. */
export class Judge {
  #budget: Budget | undefined;
  #results: Map<string, boolean | Doubt> | undefined;
  #wildcards: Map<string, ObjectKey> | undefined;

  constructor(
    readonly schema: Schema,
    readonly facts: Facts,
    readonly context: Context,
    readonly timeMs: number,
  ) {}

  /** A lookup gives each of its items the budget of one check. */
  renewBudget(): void {
    this.#budget = undefined;
  }

  wildcardOf(type: string): ObjectKey {
    this.#wildcards ??= new Map();
    let key = this.#wildcards.get(type);
    if (key === undefined) {
      key = this.facts.objectKey(type, WILDCARD);
      this.#wildcards.set(type, key);
    }
    return key;
  }

  isWildcard({ subject }: Edge): boolean {
    return subject.relation === undefined && subject.key === this.wildcardOf(subject.type);
  }

  /** Whether it exists as far as the schema and the clock go. */
  isInForce(node: Node, edge: Edge, wildcard: boolean): boolean {
    if (edge.expiresAtMs !== undefined && edge.expiresAtMs <= this.timeMs) return false;
    return memberAdmits(node.member, {
      resourceType: node.type,
      relation: node.name,
      subjectType: edge.subject.type,
      subjectRelation: edge.subject.relation,
      wildcard,
      condition: edge.condition?.name,
      expires: edge.expiresAtMs !== undefined,
    });
  }

  weigh(node: Node, edge: Edge | undefined, wildcard: boolean): boolean | Doubt {
    return edge !== undefined && this.isInForce(node, edge, wildcard) && this.weighCondition(edge);
  }

  weighCondition({ condition: stored }: Edge): boolean | Doubt {
    if (stored === undefined) return true;
    const condition = this.schema.conditions.get(stored.name);
    if (condition === undefined) return false;
    this.#results ??= new Map();
    const key = `${stored.name} ${stored.context}`;
    let result = this.#results.get(key);
    if (result === undefined) {
      this.#budget ??= new Budget();
      this.#budget.spend(CONDITION_CALL_UNITS);
      this.#budget.spendOn(stored.context);
      const contexts = { stored: parseContext(stored.context), request: this.context };
      const value = evaluateCondition(condition, contexts, this.#budget);
      result = typeof value === "boolean" ? value : { kind: "doubt", reason: value };
      if (this.#results.size < MAX_REMEMBERED_CONDITIONS) this.#results.set(key, result);
    }
    return result;
  }
}
