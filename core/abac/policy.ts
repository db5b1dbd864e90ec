import { isRecord } from "../is-record.js";
import type { JsonValue } from "../relationship.js";

export const CATEGORIES = ["subject", "resource", "action", "environment"] as const;
export type Category = (typeof CATEGORIES)[number];

export type Attributes = Record<string, unknown>;

/** A subject, resource or action. Its attributes stand beside `id`, or under `attributes`. */
export interface Party {
  id?: string | undefined;
  attributes?: Attributes | undefined;
  [name: string]: unknown;
}

export interface AccessRequest {
  subject: Party;
  resource: Party;
  action: Party;
  environment?: Attributes | undefined;
}

/** `attributeId` may be a dotted path: `address.country`. */
export interface AttributeReference {
  category: Category;
  attributeId: string;
}

export type Literal = string | number | boolean | Date | readonly (string | number | boolean)[];
export type Operand = AttributeReference | Literal;

export const COMPARISONS = [
  "equals",
  "notEquals",
  "greaterThan",
  "greaterThanOrEqual",
  "lessThan",
  "lessThanOrEqual",
  "in",
  "notIn",
  "contains",
  "startsWith",
  "endsWith",
  "matches",
] as const;
export type Comparison = (typeof COMPARISONS)[number];

/** The request with the providers' attributes merged in. The signal aborts when the time limit passes. */
export type EvaluationContext = Record<Category, Attributes> & { signal: AbortSignal };

export type ConditionFunction = (context: EvaluationContext, ...args: unknown[]) => boolean | Promise<boolean>;

export type Condition =
  | { operator: Comparison; left: Operand; right: Operand }
  | { operator: "exists" | "notExists"; left: AttributeReference }
  | { operator: "and" | "or" | "not"; conditions: Condition[] }
  /** `function` is the function itself, or the name of one in the engine's `functions`. */
  | { type: "function"; function: ConditionFunction | string; args?: Operand[] }
  | { type: "relationship"; subject: Operand; permission: Operand; resource: Operand };

/** A policy applies only to requests that meet every part of its target. */
export type Target = Partial<Record<Category, Condition>>;

export type Effect = "Permit" | "Deny";

/** Something that the caller must do when the policy decides. */
export interface Obligation {
  id: string;
  type?: string;
  parameters?: Record<string, JsonValue>;
}

export interface Policy {
  id: string;
  version: string;
  effect: Effect;
  description?: string;
  /** Higher comes first, which matters to `first-applicable`. Equal priorities keep their order. */
  priority?: number;
  target?: Target;
  condition?: Condition;
  obligations?: Obligation[];
}

export interface PolicyDecision {
  decision: Effect;
  /** For logs, not for end users: it names policies. */
  reason: string;
  /** The ids of the policies that decided. */
  policies: string[];
  /** Of those policies alone. */
  obligations: Obligation[];
}

export function isReference(operand: unknown): operand is AttributeReference {
  return isRecord(operand);
}
