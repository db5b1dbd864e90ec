import { invalid, TallystickError } from "../errors.js";
import { LIMITS } from "../limits.js";
import { type ExpressionProblem, findExpressionProblems } from "./cel/program.js";
import { exceedsBytes } from "./context.js";
import type { Draft } from "./draft.js";
import { encodeSchema } from "./encoding.js";
import { readIpl } from "./languages/ipl.js";
import { readOpenFga, readOpenFgaManifest } from "./languages/openfga.js";
import { readOpenFgaJson } from "./languages/openfga-json.js";
import { type Files, normalizeText } from "./languages/other-files.js";
import { readSpiceDb } from "./languages/spicedb.js";
import { link } from "./link.js";
import type { Condition, Schema } from "./model.js";
import { MAX_PROBLEMS, SchemaError, type SchemaProblem, START } from "./problems.js";
import { remedyFor } from "./suggest.js";

export interface CompileOptions {
  /** The modules of an `fga.mod`, or the imports of a `.zed`, by their paths from its directory. */
  readonly files?: Files | undefined;
}

const SPACE_OR_COMMENT = /\s+|(?:\/\/|#)[^\n]*|\/\*[\s\S]*?\*\/|---/y;

/** Compiles `.ipl`, `.zed`, `.fga`, `fga.mod` or OpenFGA's JSON, told apart by their text. Throws SchemaError. */
export function compileSchema(source: string, { files = new Map() }: CompileOptions = {}): Schema {
  if (typeof source !== "string") throw invalid("A schema must be text.");
  if (exceedsBytes([source, ...files.values()].join(""), LIMITS.schemaBytes)) throw tooLarge();
  const draft = read(normalizeText(source), files);
  if (draft.types.length === 0) {
    const suggestion = "Begin with one, like: type document { relation viewer: user }";
    throw new SchemaError([{ ...START, message: "The schema declares no type.", suggestion }]);
  }
  draft.preferConditionNamedExpiration();
  const schema = link(draft);
  const problems: SchemaProblem[] = [];
  for (const [condition, problem] of findExpressionProblems(draft.conditions)) {
    if (problems.push(placeProblem(problem, condition, draft)) === MAX_PROBLEMS) break;
  }
  if (problems.length > 0) throw new SchemaError(problems);
  if (encodeSchema(schema).length > LIMITS.schemaBytes) throw tooLarge();
  return schema;
}

function read(text: string, files: Files): Draft {
  let start = 0;
  SPACE_OR_COMMENT.lastIndex = 0;
  while (SPACE_OR_COMMENT.test(text)) start = SPACE_OR_COMMENT.lastIndex;
  const beginning = text.slice(start, start + 100);
  if (beginning.startsWith("{")) return readOpenFgaJson(text);
  if (/^(schema|contents)\s*:/.test(beginning)) return readOpenFgaManifest(text, files);
  if (/^(model|module)\b/.test(beginning)) return readOpenFga(text);
  if (/^(definition|caveat|use|import|partial)\b/.test(beginning)) return readSpiceDb(text, files);
  return readIpl(text);
}

function placeProblem(problem: ExpressionProblem, condition: Condition, draft: Draft): SchemaProblem {
  const message = `In the condition "${condition.name}": ${problem.message}.`;
  const names = condition.parameters.map(({ name }) => name);
  const unknown = /^Unknown variable: (\w+)/.exec(problem.message)?.[1];
  const suggestion = unknown === undefined ? undefined : remedyFor(unknown, names);
  const start = draft.expressionPlaces.get(condition);
  if (start === undefined) return { ...(draft.places.get(condition) ?? START), message, suggestion };
  const lines = condition.expression.slice(0, problem.offset).split("\n");
  const column = (lines.length === 1 ? start.column : 1) + (lines.at(-1)?.length ?? 0);
  return { ...start, line: start.line + lines.length - 1, column, message, suggestion };
}

function tooLarge(): TallystickError {
  return new TallystickError("LimitExceeded", `A schema may take ${LIMITS.schemaBytes} bytes. Split it over vaults.`);
}
