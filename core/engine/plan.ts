import type { Arrow, Operator, Rule } from "../schema/model.js";
import { requireType } from "../schema/resolve.js";
import type { Graph, Node } from "./graph.js";

/** A rule, cut down to what can hold for one kind of subject, with its cheap parts first. */
export type Step =
  | { readonly kind: "nobody" | "self" }
  | StoredStep
  | { readonly kind: "member"; readonly node: Node }
  | ArrowStep
  | { readonly kind: Operator; readonly operands: readonly Step[] };

/** Each flag is a read that the schema does not rule out. */
export interface StoredStep {
  readonly kind: "stored";
  readonly node: Node;
  readonly direct: boolean;
  readonly wildcard: boolean;
  readonly usersets: boolean;
}

export interface ArrowStep {
  readonly kind: "arrow";
  readonly node: Node;
  readonly target: string;
  readonly all: boolean;
}

const NOBODY: Step = { kind: "nobody" };
const MAX_PLANS_PER_SCHEMA = 64;
const COSTS = { probe: 1, usersets: 10, permission: 15, arrow: 20 };

const plans = new WeakMap<Graph, Map<string, Plan>>();

/** Throws SchemaViolation for a subject that the schema does not know. */
export function planFor(graph: Graph, type: string, relation: string | undefined): Plan {
  let byKind = plans.get(graph);
  if (byKind === undefined) {
    byKind = new Map();
    plans.set(graph, byKind);
  }
  const kind = relation === undefined ? type : `${type}#${relation}`;
  let plan = byKind.get(kind);
  if (plan === undefined) {
    plan = new Plan(graph, requireType(graph.schema, type).name, relation);
    if (byKind.size >= MAX_PLANS_PER_SCHEMA) byKind.clear();
    byKind.set(kind, plan);
  }
  return plan;
}

/**
 * How to evaluate a schema for subjects of one type, or usersets of one relation. A receipt holds only the facts that
 * its plan read, so the order chosen here is part of the semantics version.
 */
export class Plan {
  /** The relation that a userset subject has by definition. */
  readonly userset: Node | undefined;
  /** Where a subject of this kind can come in. */
  readonly entries: readonly Node[];
  readonly #reachable: Set<Node>;
  readonly #steps = new Map<Node, Step>();

  constructor(
    readonly graph: Graph,
    readonly type: string,
    relation: string | undefined,
  ) {
    this.userset = relation === undefined ? undefined : graph.require(type, relation);
    this.entries = this.userset === undefined ? graph.nodes.filter((node) => this.#isEntry(node)) : [this.userset];
    this.#reachable = new Set(this.entries);
    for (const node of this.#reachable) {
      for (const { to } of node.feeds) this.#reachable.add(to);
    }
  }

  /** False when no relationships could give this to such a subject. */
  reaches(node: Node | undefined): node is Node {
    return node !== undefined && this.#reachable.has(node);
  }

  stepOf(node: Node): Step {
    let step = this.#steps.get(node);
    if (step === undefined) {
      step = this.compile(node, node.member.rule);
      this.#steps.set(node, step);
    }
    return step;
  }

  /** `rule` is all or part of the node's own. */
  compile(node: Node, rule: Rule): Step {
    switch (rule.kind) {
      case "nobody":
        return NOBODY;
      case "self":
        return this.userset === undefined && node.type === this.type ? rule : NOBODY;
      case "stored":
        return this.#compileStored(node);
      case "member": {
        const target = this.graph.find(node.type, rule.name);
        return this.reaches(target) ? { kind: "member", node: target } : NOBODY;
      }
      case "arrow":
        return this.#compileArrow(node, rule);
      default:
        return this.#combine(
          rule.kind,
          rule.operands.map((operand) => this.compile(node, operand)),
        );
    }
  }

  #isEntry(node: Node): boolean {
    if (node.type === this.type && node.terms.some(({ term }) => term.kind === "self")) return true;
    return node.member.subjects.some(({ type, relation }) => type === this.type && relation === undefined);
  }

  #compileStored(node: Node): Step {
    const step = { kind: "stored" as const, node, direct: false, wildcard: false, usersets: false };
    for (const { type, relation, wildcard } of node.member.subjects) {
      if (relation !== undefined) step.usersets ||= this.reaches(this.graph.find(type, relation));
      else if (type === this.type && this.userset === undefined) step[wildcard ? "wildcard" : "direct"] = true;
    }
    return step.direct || step.wildcard || step.usersets ? step : NOBODY;
  }

  #compileArrow(node: Node, { relation, target, all }: Arrow): Step {
    const via = this.graph.require(node.type, relation);
    const leads = via.member.subjects.some(({ type }) => this.reaches(this.graph.find(type, target)));
    return leads ? { kind: "arrow", node: via, target, all } : NOBODY;
  }

  #combine(kind: Operator, steps: Step[]): Step {
    const required = { union: [], intersection: steps, exclusion: steps.slice(0, 1) }[kind];
    if (required.some((step) => step === NOBODY)) return NOBODY;
    const fixed = kind === "exclusion" ? steps.splice(0, 1) : [];
    const free = steps.filter((step) => step !== NOBODY).map((step) => ({ step, cost: this.#costOf(step) }));
    const operands = [...fixed, ...free.sort((left, right) => left.cost - right.cost).map(({ step }) => step)];
    return operands.length > 1 ? { kind, operands } : (operands[0] ?? NOBODY);
  }

  #costOf(step: Step): number {
    switch (step.kind) {
      case "nobody":
      case "self":
        return 0;
      case "stored":
        return (Number(step.direct) + Number(step.wildcard)) * COSTS.probe + Number(step.usersets) * COSTS.usersets;
      case "member":
        return step.node.member.rule.kind === "stored" ? this.#costOf(this.stepOf(step.node)) : COSTS.permission;
      case "arrow":
        return COSTS.arrow;
      default:
        return step.operands.reduce((sum, operand) => sum + this.#costOf(operand), 0);
    }
  }
}
