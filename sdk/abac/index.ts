export type { AttributeProvider } from "../../core/abac/attributes.js";
export { AttributeRef, ConditionBuilder, PolicyBuilder } from "../../core/abac/builders.js";
export { CombiningAlgorithm } from "../../core/abac/combining.js";
export { ABACEngine, type ABACEngineOptions, type PolicyLogger } from "../../core/abac/engine.js";
export { AttributeProviderError, TimeoutError, ValidationError } from "../../core/abac/errors.js";
export type {
  AccessRequest,
  Condition,
  ConditionFunction,
  EvaluationContext,
  Obligation,
  Policy,
  PolicyDecision,
} from "../../core/abac/policy.js";
export { PolicyStore } from "../../core/abac/policy-store.js";
