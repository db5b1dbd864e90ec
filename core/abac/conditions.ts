import { isRecord } from "../is-record.js";
import { compare } from "./comparisons.js";
import {
  type AttributeReference,
  type Condition,
  type ConditionFunction,
  type EvaluationContext,
  isReference,
  type Operand,
} from "./policy.js";

/** Undefined when a missing attribute or an error leaves the answer open. Negating that leaves it open too. */
export type Truth = boolean | undefined;

export interface ConditionScope {
  context: EvaluationContext;
  functions: ReadonlyMap<string, ConditionFunction>;
  askRelationship(subject: string, permission: string, resource: string): Promise<Truth>;
  onMissing(reference: AttributeReference): void;
  /** May throw, to end the evaluation. */
  onError(error: unknown): void;
  /** Throws once the time limit has passed. */
  checkTime(): void;
}

export async function evaluateCondition(condition: Condition, scope: ConditionScope): Promise<Truth> {
  scope.checkTime();
  if (isLogical(condition)) {
    const truth = await firstThatIs(condition.operator === "or", condition.conditions, scope);
    return condition.operator === "not" && truth !== undefined ? !truth : truth;
  }
  try {
    return await evaluateLeaf(condition, scope);
  } catch (error) {
    scope.onError(error);
    return undefined;
  }
}

type Logical = Extract<Condition, { conditions: Condition[] }>;

function isLogical(condition: Condition): condition is Logical {
  return !("type" in condition) && ["and", "or", "not"].includes(condition.operator);
}

/** "Or" stops at the first true part and "and" at the first false one. Open parts matter only if none does. */
async function firstThatIs(decisive: boolean, parts: readonly Condition[], scope: ConditionScope): Promise<Truth> {
  let open = false;
  for (const part of parts) {
    const truth = await evaluateCondition(part, scope);
    if (truth === decisive) return decisive;
    open ||= truth === undefined;
  }
  return open ? undefined : !decisive;
}

async function evaluateLeaf(condition: Exclude<Condition, Logical>, scope: ConditionScope): Promise<Truth> {
  if ("type" in condition) {
    return condition.type === "function" ? callFunction(condition, scope) : askRelationship(condition, scope);
  }
  switch (condition.operator) {
    case "exists":
    case "notExists":
      return (lookUp(condition.left, scope.context) !== undefined) === (condition.operator === "exists");
    default: {
      const values = resolve([condition.left, condition.right], scope);
      return values && compare(condition.operator, values[0], values[1]);
    }
  }
}

async function callFunction(call: Extract<Condition, { type: "function" }>, scope: ConditionScope): Promise<Truth> {
  const values = resolve(call.args ?? [], scope);
  if (values === undefined) return undefined;
  const callee = typeof call.function === "string" ? scope.functions.get(call.function) : call.function;
  const result: unknown = await callee?.(scope.context, ...values);
  if (typeof result !== "boolean") throw new TypeError(`a condition function returned ${typeof result}, not a boolean`);
  return result;
}

async function askRelationship(
  asked: Extract<Condition, { type: "relationship" }>,
  scope: ConditionScope,
): Promise<Truth> {
  const values = resolve([asked.subject, asked.permission, asked.resource], scope);
  if (values === undefined) return undefined;
  const [subject, permission, resource] = values;
  if (typeof subject !== "string" || typeof permission !== "string" || typeof resource !== "string") {
    throw new TypeError("a relationship check needs text for its subject, permission and resource");
  }
  return scope.askRelationship(subject, permission, resource);
}

/** Undefined if any attribute is missing. */
function resolve(operands: readonly Operand[], scope: ConditionScope): unknown[] | undefined {
  const values = operands.map((operand) => {
    if (!isReference(operand)) return operand;
    const value = lookUp(operand, scope.context);
    if (value === undefined) scope.onMissing(operand);
    return value;
  });
  return values.includes(undefined) ? undefined : values;
}

/** Null counts as missing, and inherited properties such as `constructor` are not attributes. */
function lookUp({ category, attributeId }: AttributeReference, context: EvaluationContext): unknown {
  const attributes = context[category];
  const path = Object.hasOwn(attributes, attributeId) ? [attributeId] : attributeId.split(".");
  let value: unknown = attributes;
  for (const name of path) value = isRecord(value) && Object.hasOwn(value, name) ? value[name] : undefined;
  return value ?? undefined;
}
