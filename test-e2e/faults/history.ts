import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { checker } from "../checkers/build.js";

/** One call on a register, as test-e2e/checkers/porcupine reads it. A key that was never set reads as "". */
export interface Operation {
  client: number;
  op: "get" | "set" | "cas";
  key: string;
  value: string;
  expected?: string;
  swapped?: boolean;
  call: number;
  /** Null when the outcome is unknown. */
  return: number | null;
}

export function nowMicroseconds(): number {
  return Math.floor(performance.now() * 1000);
}

/** Porcupine's verdict: "Ok" if the history is linearizable, "Illegal" if not. Leaves the history at `path`. */
export function judge(history: readonly Operation[], path: string): string {
  writeFileSync(path, history.map((operation) => `${JSON.stringify(operation)}\n`).join(""));
  const { stdout, stderr } = spawnSync(checker("porcupine"), [path], { encoding: "utf8" });
  return stdout.split(":")[0] || stderr;
}

/** The same history, except that one read returns a value which had been overwritten before the read began. */
export function withStaleRead(history: readonly Operation[]): Operation[] {
  const after = (earlier: Operation, op: Operation["op"]) =>
    history.find(
      (later) => later.op === op && later.key === earlier.key && later.return && later.call > earlier.return!,
    );
  for (const first of history.filter((operation) => operation.op === "set" && operation.return)) {
    const second = after(first, "set");
    const read = second && after(second, "get");
    if (read) return history.map((operation) => (operation === read ? { ...read, value: first.value } : operation));
  }
  throw new Error("the history has no read after two writes");
}
