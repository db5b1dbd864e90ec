import { LIMITS } from "../limits.js";
import { formatRelationship } from "../schema/reference.js";
import { relationshipOf } from "./edge-table.js";
import type { Evaluator } from "./evaluator.js";
import type { Edge, Namer, ObjectKey, SubjectKind } from "./facts.js";
import type { Node } from "./graph.js";
import type { ArrowStep, Step, StoredStep } from "./plan.js";
import type { Outcome } from "./question.js";

/** Why something holds: a relationship, and what that rests on. */
export interface Witness {
  readonly relationship?: string;
  readonly because?: readonly Witness[];
  /** Exclusions that take it away again. */
  readonly blockers?: readonly Witness[];
}

interface NamedEdge {
  readonly edge: Edge;
  readonly relationship: string;
}

interface Sought {
  readonly step: Step;
  readonly key: ObjectKey;
  witness?: Witness | undefined;
}

const MAX_SEARCH_STEPS = 5 * LIMITS.checkSteps;

/**
 * Finds the relationships behind a decision that the evaluator has made. It goes outward in rounds and takes
 * relationships in the order of their names, so it finds a short chain, and the same one in every vault.
 */
export class WitnessSearch {
  readonly #sought = new Map<Node, Map<ObjectKey, Sought>>();
  readonly #edges = new Map<string, NamedEdge[]>();
  #open: Sought[] = [];
  #strict: WitnessSearch | undefined;

  /** For a denial it looks for what would grant access, were it not for exclusions. */
  constructor(
    private readonly evaluator: Evaluator,
    private readonly namer: Namer,
    private readonly outcome: Outcome,
    private readonly spent = { steps: 0 },
  ) {}

  /** Undefined when there is none, or none that can be found within the limit on work. */
  find(step: Step, key: ObjectKey): Witness | undefined {
    const root: Sought = { step, key };
    this.#open.push(root);
    while (root.witness === undefined && this.spent.steps < MAX_SEARCH_STEPS) {
      const round = this.#open;
      this.#open = [];
      const witnesses = round.map((sought) => this.#justify(sought.step, sought.key));
      const progressed = this.#open.length > 0 || witnesses.some((witness) => witness !== undefined);
      for (const [position, sought] of round.entries()) {
        sought.witness = witnesses[position];
        if (sought.witness === undefined) this.#open.push(sought);
      }
      if (!progressed) break;
    }
    return root.witness;
  }

  /** Uses only what earlier rounds have found. */
  #justify(step: Step, key: ObjectKey): Witness | undefined {
    if (++this.spent.steps > MAX_SEARCH_STEPS) return undefined;
    switch (step.kind) {
      case "nobody":
        return undefined;
      case "self":
        return key === this.evaluator.subject.key ? {} : undefined;
      case "member":
        return this.#known(step.node, key);
      case "stored":
        return this.#justifyStored(step, key);
      case "arrow":
        return this.#justifyArrow(step, key);
      case "union":
        return step.operands.map((operand) => this.#justify(operand, key)).find(isFound);
      case "intersection":
        return allOf(step.operands.map((operand) => this.#justify(operand, key)));
      case "exclusion":
        return this.#justifyExclusion(step.operands, key);
    }
  }

  #known(node: Node | undefined, key: ObjectKey): Witness | undefined {
    const { plan, subject } = this.evaluator;
    if (!plan.reaches(node)) return undefined;
    if (node === plan.userset && key === subject.key) return {};
    const byKey = this.#sought.get(node) ?? new Map<ObjectKey, Sought>();
    let sought = byKey.get(key);
    if (sought === undefined) {
      sought = { step: plan.stepOf(node), key };
      this.#sought.set(node, byKey.set(key, sought));
      this.#open.push(sought);
    }
    return sought.witness;
  }

  #justifyStored({ node, direct, wildcard, usersets }: StoredStep, key: ObjectKey): Witness | undefined {
    const { judge, subject, isWildcard } = this.evaluator;
    const keys = [
      ...(direct && !isWildcard ? [subject.key] : []),
      ...(wildcard ? [judge.wildcardOf(subject.type)] : []),
    ];
    for (const subjectKey of keys) {
      const edge = judge.facts.find(key, node.name, { type: subject.type, key: subjectKey });
      if (edge !== undefined && judge.isInForce(node, edge, judge.isWildcard(edge)) && this.#passes(edge)) {
        return { relationship: this.#name(node, key, edge) };
      }
    }
    const edges = usersets ? this.#edgesInForce(node, key, "userset") : [];
    return edges.map((named) => this.#through(named, named.edge.subject.relation ?? "")).find(isFound);
  }

  #justifyArrow({ node, target, all }: ArrowStep, key: ObjectKey): Witness | undefined {
    const edges = node.kinds.flatMap((kind) => this.#edgesInForce(node, key, kind));
    const witnesses = edges.map((named) => this.#through(named, target));
    return all ? allOf(witnesses) : witnesses.find(isFound);
  }

  #justifyExclusion([base, ...excluded]: readonly Step[], key: ObjectKey): Witness | undefined {
    const witness = base && this.#justify(base, key);
    if (witness === undefined) return undefined;
    const blockers: Witness[] = [];
    for (const step of excluded) {
      const verdict = this.evaluator.decideStep(step, key);
      if (verdict === false || (verdict !== true && this.outcome !== "allowed")) continue;
      if (this.outcome !== "denied") return undefined;
      this.#strict ??= new WitnessSearch(this.evaluator, this.namer, "allowed", this.spent);
      blockers.push(this.#strict.find(step, key) ?? {});
    }
    return { because: [witness], blockers };
  }

  #through({ edge, relationship }: NamedEdge, target: string): Witness | undefined {
    this.spent.steps++;
    if (!this.#passes(edge)) return undefined;
    const witness = this.#known(this.evaluator.plan.graph.find(edge.subject.type, target), edge.subject.key);
    return witness && { relationship, because: [witness] };
  }

  #passes(edge: Edge): boolean {
    const holds = this.evaluator.judge.weighCondition(edge);
    return this.outcome === "allowed" ? holds === true : holds !== false;
  }

  #edgesInForce(node: Node, key: ObjectKey, kind: SubjectKind): NamedEdge[] {
    const { judge } = this.evaluator;
    const place = `${kind} ${node.name} ${key}`;
    const edges =
      this.#edges.get(place) ??
      judge.facts
        .edges(key, node.name, kind)
        .filter((edge) => judge.isInForce(node, edge, judge.isWildcard(edge)))
        .map((edge) => ({ edge, relationship: this.#name(node, key, edge) }))
        .sort((left, right) => (left.relationship < right.relationship ? -1 : 1));
    this.#edges.set(place, edges);
    return edges;
  }

  #name(node: Node, key: ObjectKey, edge: Edge): string {
    return formatRelationship(relationshipOf(this.namer, key, node.name, edge));
  }
}

function isFound(witness: Witness | undefined): witness is Witness {
  return witness !== undefined;
}

function allOf(witnesses: (Witness | undefined)[]): Witness | undefined {
  return witnesses.length > 0 && witnesses.every(isFound) ? { because: witnesses } : undefined;
}
