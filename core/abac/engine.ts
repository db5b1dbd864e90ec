import { messageOf, TallystickError } from "../errors.js";
import { type AttributeProvider, gatherAttributes } from "./attributes.js";
import { CombiningAlgorithm, combine, counts, denial, type PolicyOutcome } from "./combining.js";
import { type ConditionScope, evaluateCondition, type Truth } from "./conditions.js";
import { ValidationError } from "./errors.js";
import type { AccessRequest, ConditionFunction, EvaluationContext, Policy, PolicyDecision } from "./policy.js";
import { type TimeLimit, withinTimeLimit } from "./time-limit.js";
import { policyListProblems, requestProblems } from "./validation.js";

const DEFAULT_TIME_LIMIT_MS = 5000;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** `console` fits. Details name policies and attributes, and hold no attribute values. */
export interface PolicyLogger {
  debug(message: string, details?: Record<string, unknown>): void;
  info(message: string, details?: Record<string, unknown>): void;
  warn(message: string, details?: Record<string, unknown>): void;
  error(message: string, details?: Record<string, unknown>): void;
}

/** The part of a vault client that relationship conditions use. */
export interface RelationshipSource {
  decide(
    subject: string,
    permission: string,
    resource: string,
    options: { signal: AbortSignal },
  ): Promise<{ decision: "allowed" | "denied" | "conditional" }>;
}

export interface ABACEngineOptions {
  policies: readonly Policy[];
  /** Defaults to `deny-overrides`. */
  combiningAlgorithm?: CombiningAlgorithm | undefined;
  attributeProviders?: readonly AttributeProvider[] | undefined;
  /** For conditions that name a function. */
  functions?: Readonly<Record<string, ConditionFunction>> | undefined;
  /** Answers relationship conditions. */
  vault?: RelationshipSource | undefined;
  /** By default, warnings and errors go to the console. */
  logger?: PolicyLogger | undefined;
  /** Return `false` to deny the request, or throw to make `evaluate` reject. Nothing that it returns can permit. */
  onConditionError?: ((error: unknown, policy: Policy, context: EvaluationContext) => unknown) | undefined;
  /** In milliseconds, providers included. Defaults to 5,000. */
  maxEvaluationTime?: number | undefined;
  /** Decides when a provider or the vault is unavailable, or time runs out. If it fails too, the answer is Deny. */
  fallback?: Pick<ABACEngine, "evaluate"> | undefined;
}

const CONSOLE_WARNINGS: PolicyLogger = {
  debug: () => {},
  info: () => {},
  warn: (message, details) => console.warn(message, details),
  error: (message, details) => console.error(message, details),
};

/** Decides requests by attribute policies. What it cannot decide, it denies or rejects. */
export class ABACEngine {
  readonly #options: ABACEngineOptions;
  readonly #policies: readonly Policy[];
  readonly #functions: ReadonlyMap<string, ConditionFunction>;
  readonly #algorithm: CombiningAlgorithm;
  readonly #logger: PolicyLogger;

  /** Throws a `ValidationError` that lists every problem. */
  constructor(options: ABACEngineOptions) {
    this.#options = options;
    this.#functions = new Map(Object.entries(options.functions ?? {}));
    this.#algorithm = options.combiningAlgorithm ?? CombiningAlgorithm.DenyOverrides;
    this.#logger = options.logger ?? CONSOLE_WARNINGS;
    const problems = [...this.#problems()];
    if (problems.length > 0) throw new ValidationError(problems);
    this.#policies = options.policies.toSorted((one, other) => (other.priority ?? 0) - (one.priority ?? 0));
  }

  async evaluate(request: AccessRequest): Promise<PolicyDecision> {
    const problems = [...requestProblems(request)];
    if (problems.length > 0) throw new ValidationError(problems);
    const startedMs = performance.now();
    this.#logger.debug("policy evaluation started", { policies: this.#policies.length });
    const limitMs = this.#options.maxEvaluationTime ?? DEFAULT_TIME_LIMIT_MS;
    const result = await withinTimeLimit(limitMs, (limit) => this.#decide(request, limit)).catch((error) =>
      this.#fallBack(request, error),
    );
    const { decision, policies } = result;
    this.#logger.info("policy evaluation ended", { decision, policies, durationMs: performance.now() - startedMs });
    return result;
  }

  async #decide(request: AccessRequest, limit: TimeLimit): Promise<PolicyDecision> {
    const attributes = await gatherAttributes(request, this.#options.attributeProviders ?? [], limit.signal);
    const context = { ...attributes, signal: limit.signal };
    const outcomes: PolicyOutcome[] = [];
    for (const policy of this.#policies) {
      const { applies, vetoed } = await this.#evaluatePolicy(policy, context, limit);
      if (vetoed) return { ...denial(`a condition of ${policy.id} failed`), policies: [policy.id] };
      outcomes.push({ policy, applies });
      if (this.#algorithm === "first-applicable" && counts({ policy, applies })) break;
    }
    return combine(this.#algorithm, outcomes);
  }

  async #evaluatePolicy(policy: Policy, context: EvaluationContext, limit: TimeLimit) {
    let vetoed = false;
    const scope: ConditionScope = {
      context,
      functions: this.#functions,
      checkTime: limit.check,
      askRelationship: (subject, permission, resource) => this.#ask(subject, permission, resource, limit.signal),
      onMissing: ({ category, attributeId }) =>
        this.#logger.warn("an attribute is missing", { policy: policy.id, attribute: `${category}.${attributeId}` }),
      onError: (error) => {
        limit.check();
        if (isLedgerFailure(error)) throw error;
        this.#logger.error("a condition failed", { policy: policy.id, error: messageOf(error) });
        if (this.#options.onConditionError?.(error, policy, context) === false) vetoed = true;
      },
    };
    const conditions = [...Object.values(policy.target ?? {}), ...(policy.condition ? [policy.condition] : [])];
    const applies = await evaluateCondition({ operator: "and", conditions }, scope);
    return { applies, vetoed };
  }

  /** Not `check`: its `false` may stand for an outage or for missing context, and `not` would make that a permit. */
  async #ask(subject: string, permission: string, resource: string, signal: AbortSignal): Promise<Truth> {
    const answer = await this.#options.vault?.decide(subject, permission, resource, { signal });
    return answer === undefined || answer.decision === "conditional" ? undefined : answer.decision === "allowed";
  }

  async #fallBack(request: AccessRequest, error: unknown): Promise<PolicyDecision> {
    this.#logger.error("policy evaluation failed", { error: messageOf(error) });
    const { fallback } = this.#options;
    if (fallback === undefined || !(error instanceof TallystickError && error.retriable)) throw error;
    try {
      return await fallback.evaluate(request);
    } catch (second) {
      this.#logger.error("the fallback engine failed", { error: messageOf(second) });
      return denial("the request could not be evaluated");
    }
  }

  *#problems(): Generator<string> {
    const { policies, vault, maxEvaluationTime = DEFAULT_TIME_LIMIT_MS, attributeProviders = [] } = this.#options;
    yield* policyListProblems(policies, {
      refuseFunction: (callee) =>
        typeof callee === "string" && !this.#functions.has(callee)
          ? `calls "${callee}", which is not among the engine's functions`
          : undefined,
      refuseRelationship: () => (vault ? undefined : "asks about a relationship, but the engine has no vault"),
    });
    const algorithms = Object.values(CombiningAlgorithm);
    if (!algorithms.includes(this.#algorithm)) yield `combiningAlgorithm must be one of ${algorithms.join(", ")}`;
    if (!(maxEvaluationTime > 0 && maxEvaluationTime <= LONGEST_TIMER_MS)) {
      yield `maxEvaluationTime must be from 1 to ${LONGEST_TIMER_MS} milliseconds`;
    }
    for (const [index, provider] of attributeProviders.entries()) {
      if (typeof provider?.provide !== "function") yield `attributeProviders[${index}] needs a provide function`;
    }
  }
}

/** An outage, a bad proof or bad credentials end the evaluation. A question that the vault refuses is one condition's. */
function isLedgerFailure(error: unknown): boolean {
  return error instanceof TallystickError && error.kind !== "InvalidArgument" && error.kind !== "SchemaViolation";
}
