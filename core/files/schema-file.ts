import { TallystickError } from "../errors.js";
import { isRecord } from "../is-record.js";
import { compileSchema } from "../schema/compile.js";
import { MissingFileError, resolvePath } from "../schema/languages/other-files.js";
import type { Schema } from "../schema/model.js";
import { printSchema } from "../schema/print.js";
import { SchemaError } from "../schema/problems.js";
import { fileError, type ReadFile } from "./file-error.js";
import { decodeText } from "./text.js";
import { YamlFile } from "./yaml-file.js";

export interface SchemaFile {
  /** Compiles on its own: the text as written, or `.ipl` for a schema that spans files. */
  readonly text: string;
  readonly schema: Schema;
}

const INLINE_KEYS = ["model", "schema"];
const FILE_KEYS = ["model_file", "schemaFile", "schema_file"];
const MAX_FILES = 200;

/** Reads a schema in any language, or the one in a test file. Each problem of a SchemaError names its file. */
export async function readSchemaFile(path: string, read: ReadFile): Promise<SchemaFile> {
  if (!/\.ya?ml$/i.test(path)) return readSource(path, read);
  const found = await readEmbeddedSchema(new YamlFile(decodeText(await read(path), path), path), read);
  if (found !== undefined) return found;
  throw fileError(path, undefined, "The file has no schema. Add one of: schema, schemaFile, model, model_file.");
}

export async function readEmbeddedSchema(file: YamlFile, read: ReadFile): Promise<SchemaFile | undefined> {
  const { value, path } = file;
  if (!isRecord(value)) return undefined;
  const [key, other] = [...INLINE_KEYS, ...FILE_KEYS].filter((name) => (value[name] ?? "") !== "");
  if (key === undefined) return undefined;
  const line = file.lineOf([key]);
  if (other !== undefined) throw fileError(path, line, `Both "${key}" and "${other}" give a schema. Remove one.`);
  const text = value[key];
  if (typeof text !== "string") throw fileError(path, line, `"${key}" must be text.`);
  return FILE_KEYS.includes(key) ? readSource(resolvePath(path, text), read) : compile(text, path, read, line);
}

/** Outside conditions, only comments can hold more than ASCII, so there it does not matter which code page it is. */
async function readSource(path: string, read: ReadFile): Promise<SchemaFile> {
  const bytes = await read(path);
  let text: string;
  try {
    text = decodeText(bytes, path);
  } catch (undecodable) {
    const guessed = await compile(decodeText(bytes, path, "windows-1252"), path, read).catch(() => undefined);
    const conditions = [...(guessed?.schema.conditions.values() ?? [])];
    if (guessed === undefined || conditions.some(({ expression }) => /\P{ASCII}/u.test(expression))) throw undecodable;
    return guessed;
  }
  return compile(text, path, read);
}

/** `linesBefore` is how far down its file the text begins. */
async function compile(text: string, path: string, read: ReadFile, linesBefore = 0): Promise<SchemaFile> {
  const files = new Map<string, string>();
  while (files.size <= MAX_FILES) {
    try {
      const schema = compileSchema(text, { files });
      return { text: files.size === 0 ? text : printSchema(schema), schema };
    } catch (thrown) {
      if (!(thrown instanceof SchemaError)) throw thrown;
      if (!(thrown instanceof MissingFileError)) throw inFiles(thrown, path, linesBefore);
      const other = resolvePath(path, thrown.path);
      files.set(thrown.path, decodeText(await read(other), other));
    }
  }
  throw new TallystickError("LimitExceeded", `${path}: A schema may span ${MAX_FILES} files. Join some.`);
}

function inFiles({ problems }: SchemaError, path: string, linesBefore: number): SchemaError {
  return new SchemaError(
    problems.map((problem) =>
      problem.file === undefined
        ? { ...problem, file: path, line: problem.line + linesBefore }
        : { ...problem, file: resolvePath(path, problem.file) },
    ),
  );
}
