import { isRecord } from "../is-record.js";
import { ValidationError } from "./errors.js";
import {
  type AttributeReference,
  CATEGORIES,
  type Category,
  type Comparison,
  type Condition,
  type ConditionFunction,
  type Obligation,
  type Operand,
  type Policy,
  type Target,
} from "./policy.js";
import { ANYTHING, policyListProblems } from "./validation.js";

function referenceTo(category: Category): (attributeId: string) => AttributeReference {
  return (attributeId) => ({ category, attributeId });
}

/** `AttributeRef.subject("department")` */
export const AttributeRef = {
  subject: referenceTo("subject"),
  resource: referenceTo("resource"),
  action: referenceTo("action"),
  environment: referenceTo("environment"),
};

function comparison(operator: Comparison): (left: Operand, right: Operand) => Condition {
  return (left, right) => ({ operator, left, right });
}

/** `ConditionBuilder.greaterThan(AttributeRef.subject("level"), 2)`. Conditions are plain data. */
export const ConditionBuilder = {
  equals: comparison("equals"),
  notEquals: comparison("notEquals"),
  greaterThan: comparison("greaterThan"),
  greaterThanOrEqual: comparison("greaterThanOrEqual"),
  lessThan: comparison("lessThan"),
  lessThanOrEqual: comparison("lessThanOrEqual"),
  in: comparison("in"),
  notIn: comparison("notIn"),
  contains: comparison("contains"),
  startsWith: comparison("startsWith"),
  endsWith: comparison("endsWith"),
  matches: comparison("matches"),
  exists: (left: AttributeReference): Condition => ({ operator: "exists", left }),
  notExists: (left: AttributeReference): Condition => ({ operator: "notExists", left }),
  and: (...conditions: Condition[]): Condition => ({ operator: "and", conditions }),
  or: (...conditions: Condition[]): Condition => ({ operator: "or", conditions }),
  not: (condition: Condition): Condition => ({ operator: "not", conditions: [condition] }),
  function: (callee: ConditionFunction | string, ...args: Operand[]): Condition => ({
    type: "function",
    function: callee,
    args,
  }),
  /** Asks the engine's vault. By default, about the `id` of the request's subject and of its resource. */
  relationship: (permission: Operand, parties: { subject?: Operand; resource?: Operand } = {}): Condition => ({
    type: "relationship",
    subject: parties.subject ?? AttributeRef.subject("id"),
    permission,
    resource: parties.resource ?? AttributeRef.resource("id"),
  }),
};

/** `PolicyBuilder.create("owners").permit().condition(…).build()`. Each step returns a new builder. */
export class PolicyBuilder {
  readonly #draft: Partial<Policy>;

  private constructor(draft: Partial<Policy>) {
    this.#draft = draft;
  }

  static create(id: string): PolicyBuilder {
    return new PolicyBuilder({ id, version: "1.0.0" });
  }

  version(version: string): PolicyBuilder {
    return this.#with({ version });
  }

  description(description: string): PolicyBuilder {
    return this.#with({ description });
  }

  priority(priority: number): PolicyBuilder {
    return this.#with({ priority });
  }

  permit(): PolicyBuilder {
    return this.#with({ effect: "Permit" });
  }

  deny(): PolicyBuilder {
    return this.#with({ effect: "Deny" });
  }

  /** Called more than once, every target must be met. */
  target(target: Target): PolicyBuilder {
    if (!isRecord(target)) throw new ValidationError([`policy "${this.#draft.id}": target must be an object`]);
    const earlier = this.#draft.target;
    const joined: Target = { ...earlier, ...target };
    for (const category of CATEGORIES) {
      const [first, second] = [earlier?.[category], target[category]];
      if (first && second) joined[category] = ConditionBuilder.and(first, second);
    }
    return this.#with({ target: joined });
  }

  /** Called more than once, every condition must hold. */
  condition(condition: Condition): PolicyBuilder {
    if (condition === undefined) throw new ValidationError([`policy "${this.#draft.id}": the condition is undefined`]);
    const earlier = this.#draft.condition;
    return this.#with({ condition: earlier ? ConditionBuilder.and(earlier, condition) : condition });
  }

  obligation(obligation: Obligation): PolicyBuilder {
    return this.#with({ obligations: [...(this.#draft.obligations ?? []), obligation] });
  }

  build(): Policy {
    const problems = [...policyListProblems([this.#draft], ANYTHING)];
    if (problems.length > 0) throw new ValidationError(problems);
    return { ...this.#draft } as Policy;
  }

  #with(change: Partial<Policy>): PolicyBuilder {
    return new PolicyBuilder({ ...this.#draft, ...change });
  }
}
