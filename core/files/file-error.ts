import { TallystickError } from "../errors.js";

/** Reads a file that another names, by a path from the working directory. */
export type ReadFile = (path: string) => Promise<Uint8Array>;

export function fileError(path: string, line: number | undefined, message: string): TallystickError {
  return new TallystickError("InvalidArgument", `${placeIn(path, line)}: ${message}`);
}

/** The same failure, saying where it is. */
export function locateError(thrown: unknown, path: string, line: number | undefined): unknown {
  if (!(thrown instanceof TallystickError)) return thrown;
  return new TallystickError(thrown.kind, `${placeIn(path, line)}: ${thrown.message}`, { cause: thrown });
}

function placeIn(path: string, line: number | undefined): string {
  return line === undefined ? path : `${path}, line ${line}`;
}
