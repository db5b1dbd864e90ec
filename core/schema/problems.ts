import { TallystickError } from "../errors.js";

/** Lines and columns count from 1. */
export interface Place {
  readonly line: number;
  readonly column: number;
  /** Set when the schema spans several files. */
  readonly file?: string | undefined;
}

export interface SchemaProblem extends Place {
  readonly message: string;
  readonly suggestion?: string | undefined;
}

export const START: Place = { line: 1, column: 1 };

/** After this many, a reader stops looking for more. */
export const MAX_PROBLEMS = 20;

/** A schema that cannot be compiled. */
export class SchemaError extends TallystickError {
  readonly problems: readonly SchemaProblem[];

  constructor(problems: readonly SchemaProblem[]) {
    super("InvalidArgument", problems.map(describeProblem).join("\n"));
    this.problems = problems;
  }
}

function describeProblem({ file, line, column, message, suggestion }: SchemaProblem): string {
  const where = `${file === undefined ? "" : `${file}, `}line ${line}, column ${column}`;
  return suggestion === undefined ? `${where}: ${message}` : `${where}: ${message} ${suggestion}`;
}
