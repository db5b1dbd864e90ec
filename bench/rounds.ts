import type { Figures } from "./measure.js";

/** The median of each figure over the rounds of one measurement; of an even number, the lower. Text is the last round's. */
export function medianOf(rounds: readonly Figures[]): Figures {
  const figures = { ...rounds.at(-1) };
  for (const name of Object.keys(figures)) {
    const values = rounds.map((round) => round[name]).filter((value) => typeof value === "number");
    if (values.length > 0) figures[name] = values.sort((one, other) => one - other)[(values.length - 1) >> 1];
  }
  return figures;
}
