import { setTimeout as sleep } from "node:timers/promises";

export type Figures = Record<string, number | string | undefined>;

export interface Pace {
  inFlight: number;
  seconds: number;
  /** Between one caller's calls. */
  pauseMs?: number;
}

/**
 * Keeps calls in flight, each with a fresh number, and times them after a warm-up of a third as long. The peers' load
 * generator does the same. Any error or wrong answer ends the run.
 */
export async function measure(call: (count: number) => Promise<unknown>, { inFlight, seconds, pauseMs }: Pace) {
  const startMs = performance.now() + (seconds * 1000) / 3;
  const endMs = startMs + seconds * 1000;
  const timesMs: number[] = [];
  let calls = 0;
  await inParallel(inFlight, async () => {
    for (let beganMs = performance.now(); beganMs < endMs; ) {
      await call(++calls);
      const doneMs = performance.now();
      if (doneMs > startMs && doneMs < endMs) timesMs.push(doneMs - beganMs);
      beganMs = pauseMs === undefined ? doneMs : await sleep(pauseMs).then(() => performance.now());
    }
  });
  if (timesMs.length === 0) throw new Error("no call finished in time");
  const sorted = Float64Array.from(timesMs).sort();
  const percentile = (share: number) => sorted[Math.floor(sorted.length * share)];
  return { perSecond: Math.round(sorted.length / seconds), p50Ms: percentile(0.5), p99Ms: percentile(0.99), calls };
}

export async function inParallel(count: number, work: () => Promise<void>): Promise<void> {
  await Promise.all(Array.from({ length: count }, work));
}
