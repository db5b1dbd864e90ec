import { type Place, SchemaError } from "../problems.js";
import { quote } from "../suggest.js";

/** The other files of a schema, by their paths from the directory of the first. */
export type Files = ReadonlyMap<string, string>;

/** Tells a caller that can read files which one to add before it compiles again. */
export class MissingFileError extends SchemaError {
  constructor(
    readonly path: string,
    place: Place,
  ) {
    const suggestion = "Run `tallystick schema convert` on the main file, and use its output.";
    super([{ ...place, message: `The schema needs the file ${quote(path)}.`, suggestion }]);
  }
}

export function requireFile(files: Files, path: string, place: Place): string {
  const text = files.get(path);
  if (text === undefined) throw new MissingFileError(path, place);
  return normalizeText(text);
}

/** Without a byte-order mark, and with one kind of line end. */
export function normalizeText(text: string): string {
  return text.replace(/^\ufeff/, "").replace(/\r\n?/g, "\n");
}

/** The path of a file that another names. Both kinds of slash separate. */
export function resolvePath(namedIn: string, path: string): string {
  if (/^([/\\]|[A-Za-z]:[/\\])/.test(path)) return path;
  const parts = namedIn.split(/[/\\]/).slice(0, -1);
  for (const part of path.split(/[/\\]/)) {
    const climbs = part === ".." && !["..", ".", "", undefined].includes(parts.at(-1));
    if (climbs) parts.pop();
    else if (part !== "." && part !== "") parts.push(part);
  }
  return parts.join("/");
}
