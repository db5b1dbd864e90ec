import { expect, it } from "vitest";
import { medianOf } from "./rounds.js";

it("takes each figure's own median over the rounds", () => {
  const rounds = [
    { perSecond: 900, p50Ms: 2, note: "a" },
    { perSecond: 10_000, p50Ms: 3, note: "b" },
    { perSecond: 2000, p50Ms: 10, note: "c" },
  ];
  expect(medianOf(rounds)).toEqual({ perSecond: 2000, p50Ms: 3, note: "c" });
  expect(medianOf(rounds.slice(0, 1))).toEqual(rounds[0]);
});
