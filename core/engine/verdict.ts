import { TallystickError } from "../errors.js";
import { LIMITS } from "../limits.js";
import type { Decision } from "./question.js";
import type { Solution } from "./solve.js";
import { type Formula, partsOf } from "./truth.js";

/** True, false, or why it is neither. With none of these reasons, the answer depends on its own negation. */
export type Verdict =
  boolean | { readonly missing: readonly string[]; readonly failures: readonly string[]; readonly tooDeep: boolean };

const ALLOWED: Decision = Object.freeze({ outcome: "allowed", missing: Object.freeze([]) });
const DENIED: Decision = Object.freeze({ outcome: "denied", missing: Object.freeze([]) });

export function verdictOn(root: Formula, { certain, possible }: Solution): Verdict {
  if (certain.has(root)) return true;
  if (!possible.has(root)) return false;
  const missing = new Set<string>();
  const failures = new Set<string>();
  let tooDeep = false;
  const undecided = new Set([root]);
  for (const formula of undecided) {
    if (formula.kind === "goal" && formula.truth === undefined) tooDeep = true;
    if (formula.kind === "doubt") {
      if ("failure" in formula.reason) failures.add(formula.reason.failure);
      else for (const name of formula.reason.missing) missing.add(name);
    }
    for (const part of partsOf(formula)) {
      if (possible.has(part) && !certain.has(part)) undecided.add(part);
    }
  }
  return { missing: [...missing].sort(), failures: [...failures].sort(), tooDeep };
}

/** Throws where an error or the depth limit left the answer open. */
export function toDecision(verdict: Verdict): Decision {
  if (typeof verdict === "boolean") return verdict ? ALLOWED : DENIED;
  const [failure] = verdict.failures;
  if (failure !== undefined) throw new TallystickError("InvalidArgument", failure);
  if (verdict.tooDeep) {
    throw new TallystickError(
      "LimitExceeded",
      `The answer lies more than ${LIMITS.checkDepth} relationships deep. Flatten the chain of groups or parents.`,
    );
  }
  return verdict.missing.length > 0 ? { outcome: "conditional", missing: verdict.missing } : DENIED;
}
