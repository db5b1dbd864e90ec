import { LIMITS } from "../../core/limits.js";
import type { AuthorizationClient, Question } from "../authorization-client.js";
import type { QuestionOptions } from "../options.js";

export interface CapturedCheck {
  subject: string;
  permission: string;
  resource: string;
  allowed: boolean;
}

/** A side is undefined when that snapshot did not ask the question. */
export interface SnapshotChange extends Omit<CapturedCheck, "allowed"> {
  before: boolean | undefined;
  after: boolean | undefined;
}

/** The answers to a list of questions, to compare before and after a change. */
export class SimulationSnapshot {
  private constructor(readonly checks: readonly CapturedCheck[]) {}

  /** Takes a vault, a simulation or any client of this kit. No fallback answers: an outage rejects. */
  static async capture(
    client: Pick<AuthorizationClient, "checkBatch">,
    questions: readonly Question[],
    options: QuestionOptions = {},
  ): Promise<SimulationSnapshot> {
    const checks: CapturedCheck[] = [];
    for (let start = 0; start < questions.length; start += LIMITS.checksPerBatch) {
      const batch = questions.slice(start, start + LIMITS.checksPerBatch);
      const answers = await client.checkBatch(batch, { ...options, onError: "propagate" });
      for (const [index, [subject, permission, resource]] of batch.entries()) {
        checks.push({ subject, permission, resource, allowed: answers[index] === true });
      }
    }
    return new SimulationSnapshot(checks);
  }

  /** This snapshot is `before`. */
  diff(after: SimulationSnapshot): SnapshotChange[] {
    const changes = new Map<string, SnapshotChange>();
    const record = (side: "before" | "after", snapshot: SimulationSnapshot) => {
      for (const { allowed, ...question } of snapshot.checks) {
        const key = JSON.stringify(question);
        changes.set(key, { ...question, before: undefined, after: undefined, ...changes.get(key), [side]: allowed });
      }
    };
    record("before", this);
    record("after", after);
    return [...changes.values()].filter((change) => change.before !== change.after);
  }

  /** Throws an error that lists every change. */
  assertUnchanged(after: SimulationSnapshot): void {
    const lines = this.diff(after).map(
      (change) =>
        `${change.subject} ${change.permission} ${change.resource}: ${wordFor(change.before)} -> ${wordFor(change.after)}`,
    );
    if (lines.length > 0) throw new Error(`Access has changed:\n  ${lines.join("\n  ")}`);
  }
}

function wordFor(allowed: boolean | undefined): string {
  if (allowed === undefined) return "not asked";
  return allowed ? "allowed" : "denied";
}
