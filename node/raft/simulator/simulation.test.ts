import { expect, test } from "vitest";
import { MARKERS } from "../markers.js";
import { PLANTED_BUGS, simulatorWith } from "./planted-bugs.fixture.js";
import { simulate } from "./simulation.js";

test("300 seeds are safe at every step, converge, and between them reach every rare branch", () => {
  const reached = new Set<string>();
  for (let seed = 1; seed <= 300; seed++) {
    expect(() => {
      for (const marker of simulate(seed).markers) reached.add(marker);
    }, `seed ${seed}`).not.toThrow();
  }
  expect([...reached].sort()).toEqual([...MARKERS].sort());
});

test("a seed replays exactly, traced or not, and another seed does something else", () => {
  const trace = (seed: number) => {
    const lines: string[] = [];
    return { run: simulate(seed, (line) => lines.push(line)), lines };
  };
  const first = trace(7);
  expect(first.lines.length).toBeGreaterThan(100);
  expect(trace(7)).toEqual(first);
  expect(simulate(7)).toEqual(first.run);
  expect(simulate(8).digest).not.toBe(first.run.digest);
});

test.each(PLANTED_BUGS)("the simulator catches $name", async (bug) => {
  const simulateBug = await simulatorWith(bug);
  let seed = 0;
  expect(() => {
    while (seed < 5000) simulateBug(++seed);
  }).toThrow(/^[A-Za-z ]+: /);
  expect(() => simulate(seed)).not.toThrow();
});
