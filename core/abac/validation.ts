import { RE2JS } from "re2js";
import { isRecord } from "../is-record.js";
import { CATEGORIES, COMPARISONS } from "./policy.js";

const MAX_POLICIES = 10_000;
const MAX_CONDITION_DEPTH = 32;
const POLICY_FIELDS = ["id", "version", "effect", "description", "priority", "target", "condition", "obligations"];
const OPERATORS = [...COMPARISONS, "exists", "notExists", "and", "or", "not"];

/** Each says why such a condition cannot be used here, or nothing when it can. */
export interface Capabilities {
  refuseFunction(nameOrFunction: unknown): string | undefined;
  refuseRelationship(): string | undefined;
}

export const ANYTHING: Capabilities = { refuseFunction: () => undefined, refuseRelationship: () => undefined };

type Problems = Generator<string, void, void>;

export function* policyListProblems(policies: unknown, capabilities: Capabilities): Problems {
  if (!Array.isArray(policies)) return yield "policies must be an array";
  if (policies.length > MAX_POLICIES) return yield `there are more than ${MAX_POLICIES} policies`;
  const seen = new Set<string>();
  for (const [index, policy] of policies.entries()) {
    const id = isRecord(policy) && isText(policy.id) ? policy.id : undefined;
    const name = id === undefined ? `policies[${index}]` : `policy ${JSON.stringify(id)}`;
    if (id !== undefined && seen.has(id)) yield `${name}: another policy has the same id`;
    if (id !== undefined) seen.add(id);
    for (const problem of policyProblems(policy, capabilities)) yield `${name}: ${problem}`;
  }
}

export function* requestProblems(request: unknown): Problems {
  if (!isRecord(request)) return yield "the request must be an object";
  for (const category of CATEGORIES) {
    const optional = category === "environment" && request[category] === undefined;
    if (!optional && !isRecord(request[category])) yield `the request's ${category} must be an object`;
  }
}

function* policyProblems(policy: unknown, capabilities: Capabilities): Problems {
  if (!isRecord(policy)) return yield "it must be an object";
  // A misspelt `condition` would otherwise make a policy that applies to everyone.
  for (const field of Object.keys(policy)) {
    if (!POLICY_FIELDS.includes(field)) yield `unknown field "${field}"; use ${POLICY_FIELDS.join(", ")}`;
  }
  for (const field of ["id", "version"]) if (!isText(policy[field])) yield `${field} is required, as text`;
  if (policy.effect !== "Permit" && policy.effect !== "Deny") yield `effect must be "Permit" or "Deny"`;
  if (policy.priority !== undefined && !Number.isFinite(policy.priority)) yield "priority must be a number";
  if (policy.target !== undefined) yield* targetProblems(policy.target, capabilities);
  if (policy.condition !== undefined) yield* conditionProblems(policy.condition, "condition", capabilities, 1);
  const { obligations = [] } = policy;
  if (!Array.isArray(obligations) || !obligations.every((one) => isRecord(one) && isText(one.id))) {
    yield "obligations must be an array of objects with an id";
  }
}

function* targetProblems(target: unknown, capabilities: Capabilities): Problems {
  if (!isRecord(target)) return yield "target must be an object";
  for (const [category, condition] of Object.entries(target)) {
    if (isCategory(category)) yield* conditionProblems(condition, `target.${category}`, capabilities, 1);
    else yield `target has the unknown part "${category}"; use ${CATEGORIES.join(", ")}`;
  }
}

function* conditionProblems(condition: unknown, path: string, capabilities: Capabilities, depth: number): Problems {
  if (depth > MAX_CONDITION_DEPTH) return yield `conditions are nested more than ${MAX_CONDITION_DEPTH} deep`;
  if (!isRecord(condition)) return yield `${path} must be a condition object`;
  if ("type" in condition) return yield* callProblems(condition, path, capabilities);
  const { operator, left, right, conditions } = condition;
  if (typeof operator !== "string" || !OPERATORS.includes(operator)) {
    return yield `${path} has the unknown operator "${String(operator)}"; use ${OPERATORS.join(", ")}`;
  }
  if (operator === "and" || operator === "or" || operator === "not") {
    if (!Array.isArray(conditions) || conditions.length === 0) return yield `${path} needs at least one condition`;
    if (operator === "not" && conditions.length > 1) yield `${path} can negate only one condition`;
    for (const [index, part] of conditions.entries()) {
      yield* conditionProblems(part, `${path}.conditions[${index}]`, capabilities, depth + 1);
    }
    return;
  }
  if (operator === "exists" || operator === "notExists") return yield* referenceProblems(left, `${path}.left`);
  yield* operandProblems(left, `${path}.left`);
  yield* operandProblems(right, `${path}.right`);
  if (operator === "matches" && !isPattern(right)) yield `${path}.right must be a regular expression (RE2), as text`;
}

function* callProblems(condition: Record<string, unknown>, path: string, capabilities: Capabilities): Problems {
  if (condition.type === "relationship") {
    for (const part of ["subject", "permission", "resource"]) {
      yield* operandProblems(condition[part], `${path}.${part}`);
    }
    const refusal = capabilities.refuseRelationship();
    if (refusal !== undefined) yield `${path} ${refusal}`;
    return;
  }
  if (condition.type !== "function") return yield `${path}.type must be "function" or "relationship"`;
  const { function: callee, args = [] } = condition;
  const refusal =
    typeof callee === "function" || isText(callee) ? capabilities.refuseFunction(callee) : "needs a function or a name";
  if (refusal !== undefined) yield `${path} ${refusal}`;
  if (!Array.isArray(args)) return yield `${path}.args must be an array`;
  for (const [index, operand] of args.entries()) yield* operandProblems(operand, `${path}.args[${index}]`);
}

function* operandProblems(operand: unknown, path: string): Problems {
  if (isRecord(operand)) return yield* referenceProblems(operand, path);
  if (operand instanceof Date && !Number.isNaN(operand.getTime())) return;
  if (!(Array.isArray(operand) ? operand.every(isScalar) : isScalar(operand))) {
    yield `${path} must be an attribute reference, text, a number, a boolean, a date or a list`;
  }
}

function* referenceProblems(reference: unknown, path: string): Problems {
  if (!isRecord(reference)) return yield `${path} must be an attribute reference`;
  if (!isCategory(reference.category)) yield `${path}.category must be one of ${CATEGORIES.join(", ")}`;
  if (!isText(reference.attributeId)) yield `${path}.attributeId is required, as text`;
}

function isCategory(value: unknown): boolean {
  return (CATEGORIES as readonly unknown[]).includes(value);
}

function isText(value: unknown): value is string {
  return typeof value === "string" && value !== "";
}

function isScalar(value: unknown): boolean {
  return typeof value === "string" || typeof value === "boolean" || Number.isFinite(value);
}

/** RE2 takes time in proportion to the text. A pattern that backtracks could outlast any time limit. */
function isPattern(value: unknown): boolean {
  if (typeof value !== "string") return false;
  try {
    RE2JS.compile(value);
    return true;
  } catch {
    return false;
  }
}
