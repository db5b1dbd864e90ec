// Holds what a node claims in a reply to what its proof shows.
import { TallystickError } from "../../core/errors.js";
import type { ProvenState } from "../../core/ledger/verifier.js";
import type { Question } from "../authorization-client.js";
import type { Verdict } from "./types.js";
import { claimsOf, evaluationTimeMs, type Premises } from "./wire.js";

export function disproven(problem: string): TallystickError {
  return new TallystickError("ProofInvalid", `${problem} Do not trust this node; run "tallystick audit".`);
}

export function withheld(height: number): TallystickError {
  return disproven(`The node withheld block ${height}, which its checkpoint covers.`);
}

export function requireHeight(state: ProvenState, claimedHeight: number): void {
  if (state.height === claimedHeight) return;
  throw disproven(`The node answered for height ${claimedHeight}, but its proof is for height ${state.height}.`);
}

/** Returns a function that evaluates a question over the proof, and throws unless the node claimed that outcome. */
export function decisionProver(state: ProvenState, claimedHeight: number, premises: Premises) {
  requireHeight(state, claimedHeight);
  const { context, assume } = claimsOf(premises);
  const timeMs = evaluationTimeMs(premises, state.timeMs);
  return ([subject, permission, resource]: Question, claimed: Verdict | "not allowed") => {
    const proven = state.decide({ subject, permission, resource, context, assume, timeMs });
    const agrees = claimed === "not allowed" ? proven.outcome !== "allowed" : proven.outcome === claimed;
    if (!agrees) throw disproven(`The node answered "${claimed}", but its proof shows "${proven.outcome}".`);
    return proven;
  };
}
