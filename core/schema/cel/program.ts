import { messageOf } from "../../errors.js";
import type { Context } from "../../relationship.js";
import type { Condition, Parameter, ParameterType } from "../model.js";
import type { Budget } from "./budget.js";
import { compilePattern, createEnvironment, DURATION, TIMESTAMP, withBudget } from "./environment.js";
import { INTERNAL, instrument, MAX_EXPRESSION_DEPTH, tooDeep } from "./instrument.js";
import { toCelValue } from "./values.js";

const MAX_EXPRESSION_CHARACTERS = 8192;
const MAX_PATTERN_INSTRUCTIONS = 100_000;

/** Why a condition is neither true nor false. */
export type Undecided = { readonly missing: readonly string[] } | { readonly failure: string };

interface Program {
  /** Only those that the expression mentions. */
  readonly parameters: readonly Parameter[];
  /** Regular expressions written as literals. */
  readonly patterns: readonly string[];
  readonly run: (values: Map<string, unknown>) => unknown;
}

export interface ExpressionProblem {
  readonly message: string;
  readonly offset: number;
}

const programs = new WeakMap<Condition, Program | ExpressionProblem>();

export function* findExpressionProblems(conditions: readonly Condition[]): Generator<[Condition, ExpressionProblem]> {
  let instructions = 0;
  for (const condition of conditions) {
    const program = programOf(condition);
    if (!("run" in program)) {
      yield [condition, program];
      continue;
    }
    for (const pattern of program.patterns) {
      try {
        instructions += compilePattern(pattern).programSize();
      } catch (thrown) {
        yield [condition, describe(thrown)];
      }
      if (instructions <= MAX_PATTERN_INSTRUCTIONS) continue;
      yield [condition, { message: "the schema's regular expressions are too large; use smaller counts", offset: 0 }];
      return;
    }
  }
}

/** Stored values beat those of the request. Throws only when the budget is spent. */
export function evaluateCondition(
  condition: Condition,
  contexts: { readonly stored: Context; readonly request: Context },
  budget: Budget,
): boolean | Undecided {
  const program = programOf(condition);
  const fail = (reason: string) => ({ failure: `The condition "${condition.name}" failed: ${reason}.` });
  if (!("run" in program)) return fail(program.message);

  const values = new Map<string, unknown>();
  const missing: string[] = [];
  for (const { name, type } of program.parameters) {
    const source = Object.hasOwn(contexts.stored, name) ? contexts.stored : contexts.request;
    const value = Object.hasOwn(source, name) ? source[name] : undefined;
    if (value === undefined) {
      missing.push(name);
      continue;
    }
    budget.spendOn(value);
    try {
      values.set(name, toCelValue(value, type));
    } catch (thrown) {
      return fail(`the parameter "${name}" ${messageOf(thrown)}`);
    }
  }

  let result: boolean | Undecided;
  try {
    const value = withBudget(budget, () => program.run(values));
    result = typeof value === "boolean" ? value : fail("its result is not true or false");
  } catch (thrown) {
    result = missing.length > 0 ? { missing } : fail(describe(thrown).message);
  }
  budget.throwIfSpent();
  return result;
}

function programOf(condition: Condition): Program | ExpressionProblem {
  let program = programs.get(condition);
  if (program === undefined) {
    try {
      program = compile(condition);
    } catch (thrown) {
      program = describe(thrown);
    }
    programs.set(condition, program);
  }
  return program;
}

function compile({ parameters, expression }: Condition): Program {
  if (expression.length > MAX_EXPRESSION_CHARACTERS) {
    throw new Error(`an expression may have ${MAX_EXPRESSION_CHARACTERS} characters`);
  }
  if (deepestParenthesis(expression) > MAX_EXPRESSION_DEPTH) throw tooDeep();
  const environment = createEnvironment();
  for (const { name, type } of parameters) environment.registerVariable(name, celType(type));

  const written = environment.parse(expression);
  const { source, identifiers, patterns, functions } = instrument(written.ast);
  for (const name of functions) {
    // json() gives different results on Node and in a browser.
    if (name.startsWith(INTERNAL) || name === "json") throw new Error(`the function ${name}() is not available`);
  }
  const checked = written.check();
  if (!checked.valid) throw checked.error;
  if (checked.type !== "bool" && checked.type !== "dyn") throw new Error(`its result is ${checked.type}, not bool`);

  const run = environment.parse(source);
  const instrumented = run.check();
  if (!instrumented.valid) throw new Error(describe(instrumented.error).message);
  return { parameters: parameters.filter(({ name }) => identifiers.has(name)), patterns, run };
}

/** The library's limit on depth does not count parentheses. */
function deepestParenthesis(text: string): number {
  let depth = 0;
  let deepest = 0;
  for (const character of text) {
    if (character === "(") deepest = Math.max(deepest, ++depth);
    if (character === ")") depth--;
  }
  return deepest;
}

function celType(type: ParameterType): string {
  switch (type.kind) {
    case "any":
      return "dyn";
    case "timestamp":
      return TIMESTAMP;
    case "duration":
      return DURATION;
    case "list":
      return `list<${celType(type.of)}>`;
    case "map":
      return `map<string, ${celType(type.of)}>`;
    default:
      return type.kind;
  }
}

/** The library's errors carry a summary without its drawing of the source. */
function describe(thrown: unknown): ExpressionProblem {
  const { summary, range } = Object(thrown) as { summary?: string; range?: { start: number } };
  return { message: (summary ?? messageOf(thrown)).replaceAll(INTERNAL, ""), offset: range?.start ?? 0 };
}
