import { invalid } from "../core/errors.js";

const LONE_SURROGATE = /\p{Surrogate}/u;

export function numberOption(name: string, value: number | undefined, least: number): number | undefined {
  if (value === undefined || (typeof value === "number" && value >= least)) return value;
  throw invalid(`${name} must be a number, ${least} or more.`);
}

export function wholeNumber(name: string, value: number): number {
  if (Number.isSafeInteger(value) && value >= 0) return value;
  throw invalid(`${name} must be a whole number, 0 or more.`);
}

export function positiveNumber(name: string, value: number, bound: number): number {
  if (Number.isInteger(value) && value > 0 && value < bound) return value;
  throw invalid(`${name} must be a whole number from 1 to ${bound - 1}.`);
}

export function choiceOption<Choice extends string>(
  name: string,
  value: Choice | null | undefined,
  choices: readonly Choice[],
): Choice | undefined {
  if (value === undefined || (value !== null && choices.includes(value))) return value;
  throw invalid(`${name} must be one of ${choices.map((choice) => `"${choice}"`).join(", ")}.`);
}

/** Half a surrogate pair would reach the node as U+FFFD, and so name someone else. */
export function text(name: string, value: string): string {
  if (typeof value !== "string") {
    throw invalid(`${name} must be a string, but is ${value === null ? "null" : typeof value}.`);
  }
  if (LONE_SURROGATE.test(value)) throw invalid(`${name} is not valid Unicode: it holds half of a surrogate pair.`);
  return value;
}
