import type { Explanation } from "../kube/conditions.js";

export type Action =
  | { kind: "scale"; region: string; replicas: number }
  /** Records the founder in the status, where a later operator finds it, before anything is founded. */
  | { kind: "chooseFounder"; pod: string }
  | { kind: "found"; pod: string }
  | { kind: "setShards"; region: string; shards: number }
  | { kind: "promote"; member: string }
  | { kind: "removeMember"; member: string }
  /** `leader` is the member that must hand over its groups first. */
  | { kind: "restartPod"; pod: string; leader?: string | undefined }
  | { kind: "deleteClaim"; pod: string }
  | { kind: "deleteLedgerRegion"; region: string }
  | { kind: "deleteRegionObjects"; region: string };

/** The next thing to do, or what is being waited for, or what only the user can put right. */
export type Step = (Action | { kind: "wait" | "blocked" | "settled" }) & Explanation;

export function wait(reason: string, message: string): Step {
  return { kind: "wait", reason, message };
}

export function blocked(reason: string, message: string): Step {
  return { kind: "blocked", reason, message };
}

export function isAction(step: Step): step is Action & Explanation {
  return step.kind !== "wait" && step.kind !== "blocked" && step.kind !== "settled";
}
