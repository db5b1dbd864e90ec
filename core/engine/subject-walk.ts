import type { Term } from "../schema/model.js";
import type { Index, ObjectKey, SubjectRef } from "./facts.js";
import type { Graph, Node } from "./graph.js";
import type { Judge } from "./judge.js";
import type { Plan } from "./plan.js";
import { Visited } from "./visited.js";

export interface Place {
  readonly node: Node;
  readonly key: ObjectKey;
}

interface Stop extends Place {
  /** The place nearest the resource that everyone here certainly has, if not this one. */
  readonly implies?: Place | undefined;
}

export interface Candidate {
  readonly subject: SubjectRef;
  readonly wildcard: boolean;
  /** A place that the subject certainly has, which saves its check the search for it. */
  readonly has?: Place | undefined;
}

/** Each yields `undefined` for a step that meets no new subject. */
type Walk = Generator<Candidate | undefined>;

/** Finds, once each, every subject that is named anywhere under a permission of a resource. */
export class SubjectWalk {
  readonly #visited = new Visited<Node | string>();
  readonly #pending: Stop[] = [];
  readonly #exclusions: [Stop, Term][] = [];

  /** With a plan, only subjects of its kind are wanted; without, objects of any type. */
  constructor(
    private readonly index: Index,
    private readonly judge: Judge,
    private readonly graph: Graph,
    private readonly plan: Plan | undefined,
  ) {}

  /** Those named where it may grant something. */
  *granted(start: Place): Walk {
    this.#enter(start);
    yield* this.#drain(false);
  }

  /** Afterwards, the rest: those named only on the right of an exclusion. They matter beside a wildcard. */
  *excluded(): Walk {
    for (const [stop, term] of this.#exclusions) yield* this.#follow(stop, term);
    yield* this.#drain(true);
  }

  *#drain(withExclusions: boolean): Walk {
    for (let stop = this.#pending.pop(); stop !== undefined; stop = this.#pending.pop()) {
      const { node, key } = stop;
      const isUserset = node === this.plan?.userset;
      yield isUserset ? { subject: { type: node.type, key, relation: node.name }, wildcard: false } : undefined;
      for (const term of node.terms) {
        if (term.excluded && !withExclusions) this.#exclusions.push([stop, term]);
        else yield* this.#follow(stop, term);
      }
    }
  }

  *#follow(stop: Stop, { term, sufficient }: Term): Walk {
    const { node, key } = stop;
    const implies = sufficient ? (stop.implies ?? stop) : undefined;
    switch (term.kind) {
      case "self":
        yield this.#meet({ subject: { type: node.type, key }, wildcard: false });
        return;
      case "member":
        this.#enter({ node: this.graph.require(node.type, term.name), key, implies });
        return;
      case "stored":
        yield* this.#scan({ node, key, implies }, undefined);
        return;
      case "arrow": {
        const via = this.graph.require(node.type, term.relation);
        yield* this.#scan({ node: via, key, implies: term.all ? undefined : implies }, term.target);
        return;
      }
    }
  }

  *#scan({ node, key, implies }: Stop, arrowTarget: string | undefined): Walk {
    for (const kind of node.kinds) {
      if (kind === "object" && arrowTarget === undefined && this.plan?.userset !== undefined) continue;
      for (const edge of this.index.scan(key, node.name, kind)) {
        const { subject } = edge;
        const wildcard = this.judge.isWildcard(edge);
        this.judge.renewBudget();
        const holds = this.judge.weigh(node, edge, wildcard);
        const certain = holds === true ? implies : undefined;
        const next = arrowTarget ?? subject.relation;
        const target = next === undefined ? undefined : this.graph.find(subject.type, next);
        if (holds !== false && target !== undefined) this.#enter({ node: target, key: subject.key, implies: certain });
        yield holds !== false && next === undefined ? this.#meet({ subject, wildcard, has: certain }) : undefined;
      }
    }
  }

  #enter(stop: Stop): void {
    if (this.plan !== undefined && !this.plan.reaches(stop.node)) return;
    if (this.#visited.add(stop.node, stop.key)) this.#pending.push(stop);
  }

  #meet(candidate: Candidate): Candidate | undefined {
    const { type, key } = candidate.subject;
    const wanted = this.plan === undefined || (this.plan.userset === undefined && this.plan.type === type);
    return wanted && this.#visited.add(type, key) ? candidate : undefined;
  }
}
