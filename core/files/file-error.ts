import { invalid, TallystickError } from "../errors.js";

/** Reads a file that another names, by a path from the working directory. */
export type ReadFile = (path: string) => Promise<Uint8Array>;

export function fileError(path: string, line: number | undefined, message: string): TallystickError {
  const place = line === undefined ? path : `${path}, line ${line}`;
  return invalid(`${place}: ${message}`);
}

/** The same failure, saying which record it is about. A row is the line on which the record begins. */
export function locateError(thrown: unknown, path: string, row: number): unknown {
  if (!(thrown instanceof TallystickError)) return thrown;
  return new TallystickError(thrown.kind, `${path}, row ${row}: ${thrown.message}`, { cause: thrown });
}
