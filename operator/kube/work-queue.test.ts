import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { WorkQueue, type WorkQueueOptions } from "./work-queue.js";

beforeEach(() => void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] }));
afterEach(() => void vi.useRealTimers());

function start(work: WorkQueueOptions["work"]) {
  const runs: [string, number][] = [];
  const queue = new WorkQueue({
    concurrency: 2,
    onError: () => {},
    work: (address) => {
      runs.push([address.name, performance.now()]);
      return work(address);
    },
  });
  return { queue, runs };
}

const slowly = () => new Promise<undefined>((resolve) => setTimeout(resolve, 1_000));

it("merges the events that arrive during a run into one more run", async () => {
  const { queue, runs } = start(slowly);
  for (let event = 0; event < 5; event += 1) {
    queue.add({ name: "a" });
    await vi.advanceTimersByTimeAsync(100);
  }
  await vi.advanceTimersByTimeAsync(60_000);
  expect(runs.map(([, atMs]) => Math.round(atMs / 50) * 50)).toEqual([0, 1_250]);
});

it("runs no more at once than it may, and starves nobody", async () => {
  const { queue, runs } = start(() => slowly().then(() => 0));
  for (const name of ["a", "b", "c"]) queue.add({ name });
  await vi.advanceTimersByTimeAsync(500);
  expect([runs.length, queue.depth]).toEqual([2, 1]);
  await vi.advanceTimersByTimeAsync(600);
  expect(runs[2]![0]).toBe("c");
});

it("backs off after failures, up to a limit, however many events arrive", async () => {
  const { queue, runs } = start(() => Promise.reject(new Error("broken")));
  for (let event = 0; event < 1_000; event += 1) {
    queue.add({ name: "a" });
    await vi.advanceTimersByTimeAsync(100);
  }
  const gapsSeconds = runs.slice(1).map(([, atMs], index) => Math.round((atMs - runs[index]![1]) / 500) / 2);
  expect(gapsSeconds).toEqual([0.5, 1, 2, 4, 8, 16, 30, 30]);
});
