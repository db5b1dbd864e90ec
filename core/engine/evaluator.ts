import { TallystickError } from "../errors.js";
import { LIMITS } from "../limits.js";
import type { ObjectKey, SubjectRef } from "./facts.js";
import type { Node } from "./graph.js";
import type { Judge } from "./judge.js";
import type { ArrowStep, Plan, Step, StoredStep } from "./plan.js";
import { solve } from "./solve.js";
import { both, type Formula, type Goal, including, join, not, partsOf, type Truth } from "./truth.js";
import { type Verdict, verdictOn } from "./verdict.js";

/** Steps nested on the call stack. Goals further down are put off, and taken up again from an empty stack. */
const MAX_STACK_DEPTH = 600;
/** The solver reads no facts, so its steps are cheaper. */
const SOLVER_STEPS_PER_STEP = 16;

/**
 * Answers for one subject in one state. It walks depth first and visits each goal once. What it cannot yet tell (a goal
 * that is still open, one that lies too deep, an undecided condition) it keeps as a formula, so every true or false
 * that it remembers is final, whichever path led there. Formulas that are left at the end go to the solver.
 */
export class Evaluator {
  readonly #goals = new Map<Node, Map<ObjectKey, Goal>>();
  #goalCount = 0;
  #steps = 0;
  #stackDepth = 0;

  constructor(
    readonly judge: Judge,
    readonly plan: Plan,
    readonly subject: SubjectRef,
    readonly isWildcard: boolean,
  ) {}

  get goalCount(): number {
    return this.#goalCount;
  }

  /** Records what the caller has found out by other means. */
  grant(node: Node, key: ObjectKey): void {
    this.#goalFor(node, key).truth = true;
  }

  decide(node: Node, key: ObjectKey): Verdict {
    this.renewLimits();
    return this.decideStep({ kind: "member", node }, key);
  }

  renewLimits(): void {
    this.#steps = 0;
    this.judge.renewBudget();
  }

  /** Goes on under the current limits, so that many small questions cannot add up to more than one check. */
  decideStep(step: Step, key: ObjectKey): Verdict {
    const truth = this.#evaluate(step, key, 0);
    if (typeof truth === "boolean") return truth;
    const formulas = this.#complete(truth, key);
    const solution = solve(formulas, (steps) => this.#spend(steps / SOLVER_STEPS_PER_STEP));
    const verdict = verdictOn(truth, solution);
    for (const formula of formulas) {
      if (formula.kind !== "goal") continue;
      if (solution.certain.has(formula)) formula.truth = true;
      else if (!solution.possible.has(formula)) formula.truth = false;
    }
    return verdict;
  }

  /**
   * Collects all that a formula depends on, breadth first, and evaluates the goals that were put off but lie within
   * the depth limit by their shortest path. In a dense graph the first path to a goal can be far longer than that.
   */
  #complete(root: Formula, rootKey: ObjectKey): Set<Formula> {
    const formulas = new Set<Formula>();
    let layer: [Formula, ObjectKey][] = [[root, rootKey]];
    for (let depth = 0; layer.length > 0; depth++) {
      const deeper: [Formula, ObjectKey][] = [];
      for (const [formula, key] of layer) {
        if (formulas.has(formula)) continue;
        if (formula.kind === "goal" && formula.key !== key) {
          deeper.push([formula, formula.key]);
          continue;
        }
        formulas.add(formula);
        if (formula.kind === "goal") this.#expand(formula, depth);
        for (const part of partsOf(formula)) layer.push([part, key]);
      }
      layer = deeper;
    }
    return formulas;
  }

  #goalFor(node: Node, key: ObjectKey): Goal {
    let goals = this.#goals.get(node);
    if (goals === undefined) {
      goals = new Map();
      this.#goals.set(node, goals);
    }
    let goal = goals.get(key);
    if (goal === undefined) {
      goal = { kind: "goal", node, key, started: false, truth: undefined };
      goals.set(key, goal);
      this.#goalCount++;
    }
    return goal;
  }

  #visit(node: Node, key: ObjectKey, depth: number): Truth {
    if (node === this.plan.userset && key === this.subject.key) return true;
    const goal = this.#goalFor(node, key);
    this.#expand(goal, depth);
    return typeof goal.truth === "boolean" ? goal.truth : goal;
  }

  #expand(goal: Goal, depth: number): void {
    if (goal.started || goal.truth !== undefined) return;
    if (depth > LIMITS.checkDepth || this.#stackDepth > MAX_STACK_DEPTH) return;
    goal.started = true;
    goal.truth = this.#evaluate(this.plan.stepOf(goal.node), goal.key, depth);
  }

  #evaluate(step: Step, key: ObjectKey, depth: number): Truth {
    this.#stackDepth++;
    const truth = this.#dispatch(step, key, depth);
    this.#stackDepth--;
    return truth;
  }

  #dispatch(step: Step, key: ObjectKey, depth: number): Truth {
    switch (step.kind) {
      case "nobody":
        return false;
      case "self":
        return key === this.subject.key;
      case "member":
        this.#spend(1);
        return this.#visit(step.node, key, depth);
      case "stored":
        return this.#stored(step, key, depth);
      case "arrow":
        return this.#arrow(step, key, depth);
      default: {
        const decisive = step.kind === "union";
        let open: Formula[] | undefined;
        let subtract = false;
        for (const operand of step.operands) {
          const value = this.#evaluate(operand, key, depth);
          const truth = subtract ? not(value) : value;
          if (truth === decisive) return decisive;
          if (typeof truth !== "boolean") open = including(open, truth);
          subtract = step.kind === "exclusion";
        }
        return join(decisive ? "any" : "every", open);
      }
    }
  }

  #stored({ node, direct, wildcard, usersets }: StoredStep, key: ObjectKey, depth: number): Truth {
    const { judge, plan, subject } = this;
    let open: Formula[] | undefined;
    if (direct && !this.isWildcard) {
      const truth = judge.weigh(node, judge.facts.find(key, node.name, subject), false);
      if (truth === true) return true;
      if (truth !== false) open = including(open, truth);
    }
    if (wildcard) {
      const everyone = { type: subject.type, key: judge.wildcardOf(subject.type) };
      const truth = judge.weigh(node, judge.facts.find(key, node.name, everyone), true);
      if (truth === true) return true;
      if (truth !== false) open = including(open, truth);
    }
    if (!usersets) return join("any", open);
    const edges = judge.facts.edges(key, node.name, "userset");
    this.#spend(edges.length);
    for (const edge of edges) {
      const target = plan.graph.find(edge.subject.type, edge.subject.relation ?? "");
      if (!plan.reaches(target)) continue;
      const holds = judge.weigh(node, edge, false);
      const truth = holds && both(holds, this.#visit(target, edge.subject.key, depth + 1));
      if (truth === true) return true;
      if (truth !== false) open = including(open, truth);
    }
    return join("any", open);
  }

  #arrow({ node, target: targetName, all }: ArrowStep, key: ObjectKey, depth: number): Truth {
    const { judge, plan } = this;
    let open: Formula[] | undefined;
    let followed = false;
    this.#spend(1);
    for (const kind of node.kinds) {
      const edges = judge.facts.edges(key, node.name, kind);
      this.#spend(edges.length);
      for (const edge of edges) {
        if (!judge.isInForce(node, edge, judge.isWildcard(edge))) continue;
        followed = true;
        const target = plan.graph.find(edge.subject.type, targetName);
        let truth: Truth = false;
        if (plan.reaches(target)) {
          const holds = judge.weighCondition(edge);
          truth = holds && both(holds, this.#visit(target, edge.subject.key, depth + 1));
        }
        if (truth === !all) return truth;
        if (typeof truth !== "boolean") open = including(open, truth);
      }
    }
    return followed && join(all ? "every" : "any", open);
  }

  #spend(steps: number): void {
    this.#steps += steps;
    if (this.#steps <= LIMITS.checkSteps) return;
    throw new TallystickError(
      "LimitExceeded",
      `The check needs more than ${LIMITS.checkSteps} steps. Give the resource fewer nested groups or parents.`,
    );
  }
}
