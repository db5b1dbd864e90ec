import type { Condition } from "../resources/common.js";
import type { StoredMetadata } from "./objects.js";

export interface Explanation {
  reason: string;
  message: string;
}

export interface Verdict extends Explanation {
  type: string;
  holds: boolean;
}

/** Something that only the user can put right. It is reported in the status, not retried as a fault. */
export class Blocked extends Error implements Explanation {
  constructor(
    readonly reason: string,
    message: string,
  ) {
    super(message);
  }
}

/** A condition keeps its transition time while its status stands, so that an unchanged status compares equal. */
export function toConditions(
  object: { metadata: StoredMetadata; status?: { conditions?: Condition[] | undefined } },
  verdicts: Verdict[],
  nowMs: number,
): Condition[] {
  return verdicts.map(({ type, holds, reason, message }) => {
    const status = holds ? "True" : "False";
    const standing = object.status?.conditions?.find((entry) => entry.type === type && entry.status === status);
    const lastTransitionTime = standing?.lastTransitionTime ?? toTimestamp(nowMs);
    return { type, status, reason, message, observedGeneration: object.metadata.generation ?? 0, lastTransitionTime };
  });
}

export function toTimestamp(timeMs: number): string {
  return new Date(timeMs).toISOString().replace(/\.\d+Z$/, "Z");
}
