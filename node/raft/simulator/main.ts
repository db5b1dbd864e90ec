import { parseArgs } from "node:util";
import { messageOf } from "../../../core/errors.js";
import { MARKERS } from "../markers.js";
import { simulate } from "./simulation.js";

const USAGE = `usage: npm run sim -- [--seeds COUNT] [--from FIRST]   run many seeds (1000, from 1)
       npm run sim -- --seed SEED [--trace]             replay one, and print each message and fault`;
const PROGRESS_SEEDS = 10_000;

function wholeNumber(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new Error(`"${text}" is not a whole number from 1 to 999999999`);
  return Number(text);
}

function readArguments() {
  const text = { type: "string" } as const;
  const { values } = parseArgs({ options: { seeds: text, from: text, seed: text, trace: { type: "boolean" } } });
  return {
    first: wholeNumber(values.seed ?? values.from ?? "1"),
    count: values.seed === undefined ? wholeNumber(values.seeds ?? "1000") : 1,
    trace: values.trace ? console.log : undefined,
  };
}

function run({ first, count, trace }: ReturnType<typeof readArguments>): number {
  const reached = new Map(MARKERS.map((marker) => [marker, 0]));
  const totals = { steps: 0, committed: 0 };
  // Replicas refuse calls all the time here, and capturing a stack for each would dominate the run.
  if (count > 1) Error.stackTraceLimit = 0;
  for (let seed = first; seed < first + count; seed++) {
    try {
      const { steps, committed, markers, digest } = simulate(seed, trace);
      totals.steps += steps;
      totals.committed += committed;
      for (const marker of markers) reached.set(marker, (reached.get(marker) ?? 0) + 1);
      if (count === 1) console.log(`digest ${(digest >>> 0).toString(16)}`);
    } catch (error) {
      console.log(`seed ${seed} failed: ${messageOf(error)}\nreplay it with: npm run sim -- --seed ${seed} --trace`);
      return 1;
    }
    if ((seed - first + 1) % PROGRESS_SEEDS === 0) console.error(`${seed - first + 1} of ${count} seeds`);
  }
  for (const [marker, seeds] of reached) console.log(`${String(seeds).padStart(8)} seeds reached ${marker}`);
  console.log(`${count} seeds passed: ${totals.steps} steps, ${totals.committed} entries committed`);
  return 0;
}

try {
  process.exitCode = run(readArguments());
} catch (error) {
  console.error(`${messageOf(error)}\n${USAGE}`);
  process.exitCode = 2;
}
