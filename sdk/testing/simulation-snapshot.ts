import { TallystickError } from "../../core/errors.js";
import type { Question } from "../authorization-client.js";
import type { CheckOptions } from "../options.js";

const CHECKS_AT_ONCE = 64;

/** `invalid`: the schema has no such type or permission, so the application's check would fail. */
export type CapturedAnswer = boolean | "invalid";

export interface CapturedCheck {
  subject: string;
  permission: string;
  resource: string;
  answer: CapturedAnswer;
}

/** A side is undefined when that snapshot did not ask the question. */
export interface SnapshotChange extends Omit<CapturedCheck, "answer"> {
  before: CapturedAnswer | undefined;
  after: CapturedAnswer | undefined;
}

interface Checker {
  check(subject: string, permission: string, resource: string, options?: CheckOptions): Promise<boolean>;
}

/** The answers to a list of questions, to compare before and after a change. */
export class SimulationSnapshot {
  private constructor(readonly checks: readonly CapturedCheck[]) {}

  /** Takes a vault, a simulation or any client of this kit. No fallback answers: an outage rejects. */
  static async capture(
    client: Checker,
    questions: readonly Question[],
    options: CheckOptions = {},
  ): Promise<SimulationSnapshot> {
    const ask = async ([subject, permission, resource]: Question): Promise<CapturedCheck> => {
      try {
        const answer = await client.check(subject, permission, resource, { ...options, onError: "propagate" });
        return { subject, permission, resource, answer };
      } catch (error) {
        if (!(error instanceof TallystickError && error.kind === "SchemaViolation")) throw error;
        violation ??= error;
        return { subject, permission, resource, answer: "invalid" };
      }
    };
    let violation: TallystickError | undefined;
    const checks: CapturedCheck[] = [];
    for (let start = 0; start < questions.length; start += CHECKS_AT_ONCE) {
      checks.push(...(await Promise.all(questions.slice(start, start + CHECKS_AT_ONCE).map(ask))));
    }
    const snapshot = new SimulationSnapshot(checks);
    snapshot.#violation = violation;
    return snapshot;
  }

  #violation: TallystickError | undefined;

  /** This snapshot is `before`. Throws if it holds a question that its schema refuses: that one would guard nothing. */
  diff(after: SimulationSnapshot): SnapshotChange[] {
    if (this.#violation) throw this.#violation;
    const changes = new Map<string, SnapshotChange>();
    for (const [side, { checks }] of [
      ["before", this],
      ["after", after],
    ] as const) {
      for (const { answer, ...question } of checks) {
        const key = JSON.stringify(question);
        const change = changes.get(key) ?? { ...question, before: undefined, after: undefined };
        changes.set(key, { ...change, [side]: answer });
      }
    }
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

function wordFor(answer: CapturedAnswer | undefined): string {
  if (answer === undefined) return "not asked";
  if (answer === "invalid") return "not in the schema";
  return answer ? "allowed" : "denied";
}
