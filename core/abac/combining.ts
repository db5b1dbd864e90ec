import type { Truth } from "./conditions.js";
import type { Effect, Policy, PolicyDecision } from "./policy.js";

export const CombiningAlgorithm = {
  DenyOverrides: "deny-overrides",
  PermitOverrides: "permit-overrides",
  FirstApplicable: "first-applicable",
  OnlyOneApplicable: "only-one-applicable",
  DenyUnlessPermit: "deny-unless-permit",
  PermitUnlessDeny: "permit-unless-deny",
} as const;
export type CombiningAlgorithm = (typeof CombiningAlgorithm)[keyof typeof CombiningAlgorithm];

export interface PolicyOutcome {
  policy: Policy;
  applies: Truth;
}

/** A Deny policy that might apply counts as applying; a Permit policy that might apply does not. */
export function counts({ policy, applies }: PolicyOutcome): boolean {
  return applies ?? policy.effect === "Deny";
}

export function combine(algorithm: CombiningAlgorithm, outcomes: readonly PolicyOutcome[]): PolicyDecision {
  const counted = outcomes.filter(counts);
  const having = (effect: Effect) => counted.filter(({ policy }) => policy.effect === effect);
  const nothing = denial("no policy permits the request");
  switch (algorithm) {
    case "deny-overrides":
      return decidedBy(having("Deny")) ?? decidedBy(having("Permit")) ?? nothing;
    case "permit-overrides":
    case "deny-unless-permit":
      return decidedBy(having("Permit")) ?? decidedBy(having("Deny")) ?? nothing;
    case "first-applicable":
      return decidedBy(counted.slice(0, 1)) ?? nothing;
    case "only-one-applicable":
      if (outcomes.filter(({ applies }) => applies !== false).length > 1) return denial("several policies may apply");
      return decidedBy(counted) ?? nothing;
    case "permit-unless-deny":
      return (
        decidedBy(having("Deny")) ??
        decidedBy(having("Permit")) ?? { ...denial("no policy denies the request"), decision: "Permit" }
      );
  }
}

export function denial(reason: string): PolicyDecision {
  return { decision: "Deny", reason, policies: [], obligations: [] };
}

function decidedBy(outcomes: readonly PolicyOutcome[]): PolicyDecision | undefined {
  const decision = outcomes[0]?.policy.effect;
  if (decision === undefined) return undefined;
  const names = outcomes.map(({ policy, applies }) => (applies ? policy.id : `${policy.id} (could not be ruled out)`));
  return {
    decision,
    reason: `${decision === "Permit" ? "permitted" : "denied"} by ${names.join(", ")}`,
    policies: outcomes.map(({ policy }) => policy.id),
    obligations: structuredClone(
      outcomes.flatMap(({ policy, applies }) => (applies ? (policy.obligations ?? []) : [])),
    ),
  };
}
