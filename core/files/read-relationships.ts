import { isRecord } from "../is-record.js";
import { resolvePath } from "../schema/languages/other-files.js";
import { readCsv } from "./csv.js";
import { fileError, type ReadFile } from "./file-error.js";
import { type Format, formatOf, SNIFFED_CHARACTERS } from "./format.js";
import { readJson } from "./json.js";
import { fromLine, isBlankOrComment, type Row, toRow } from "./record.js";
import { readEmbeddedSchema } from "./schema-file.js";
import { type Chunks, decodeChunks, type Lines, splitLines } from "./text.js";
import { type KeyPath, MAX_DOCUMENT_CHARACTERS, tooLarge, YamlFile } from "./yaml-file.js";

export interface RelationshipFile {
  /** For messages, for its extension, and to find the files that it names. */
  readonly path: string;
  readonly chunks: Chunks;
  readonly read: ReadFile;
  /** A code page, such as "windows-1252". UTF-8 and UTF-16 need not be named. */
  readonly encoding?: string | undefined;
}

export interface Batch {
  /** Deployable text, in the first batch of a store, validation or test file. */
  readonly schema?: string;
  readonly rows: readonly Row[];
}

const YAML_PART_LINES = 5000;
const INLINE_KEYS = ["relationships", "tuples"];
const FILE_KEYS = ["relationshipsFile", "tuple_file", "tuple_files"];

/** Reads relationships in any format, told by content and extension. An error names the line of its record. */
export async function* readRelationships({ path, chunks, read, encoding }: RelationshipFile): AsyncGenerator<Batch> {
  for await (const part of readParts(chunks, path, encoding)) {
    if (Array.isArray(part)) {
      if (part.length > 0) yield { rows: part };
      continue;
    }
    const schema = (await readEmbeddedSchema(part, read))?.text;
    if (schema === undefined) requireRelationships(part);
    else yield { schema, rows: [] };
    for await (const rows of readEmbeddedRows(part, part.value, [], read)) yield { rows };
  }
}

/** The relationships that a document, or one test in it, holds or names. `holder` is the value at `keys`. */
export async function* readEmbeddedRows(
  file: YamlFile,
  holder: unknown,
  keys: KeyPath,
  read: ReadFile,
): AsyncGenerator<Row[]> {
  if (!isRecord(holder)) return;
  for (const key of FILE_KEYS) {
    for (const name of [holder[key] ?? []].flat()) {
      if (typeof name !== "string") {
        throw fileError(file.path, file.lineOf([...keys, key]), `"${key}" must name files.`);
      }
      if (name === "") continue;
      const path = resolvePath(file.path, name);
      // A named file cannot name others in turn, so there are no loops.
      for await (const part of readParts([await read(path)], path, undefined)) {
        yield Array.isArray(part) ? part : inlineRows(requireRelationships(part, INLINE_KEYS), part.value, []);
      }
    }
  }
  yield inlineRows(file, holder, keys);
}

function inlineRows(file: YamlFile, holder: unknown, keys: KeyPath): Row[] {
  return isRecord(holder) ? INLINE_KEYS.flatMap((key) => file.rows(holder[key], [...keys, key])) : [];
}

function requireRelationships(file: YamlFile, keys = [...INLINE_KEYS, ...FILE_KEYS]): YamlFile {
  const { value, path } = file;
  if (value === null || (isRecord(value) && keys.some((key) => key in value))) return file;
  throw fileError(
    path,
    1,
    'The file holds no relationships. Make it a list of them, or put one under "relationships".',
  );
}

/** Rows, or for a format that cannot be streamed, the document that holds them. */
async function* readParts(
  chunks: Chunks,
  path: string,
  encoding: string | undefined,
): AsyncGenerator<Row[] | YamlFile> {
  const rest = decodeChunks(chunks, path, encoding);
  let head = "";
  while (head.length < SNIFFED_CHARACTERS) {
    const next = await rest.next();
    if (next.done) break;
    head += next.value;
  }
  async function* pieces(): AsyncGenerator<string> {
    yield head;
    yield* rest;
  }
  try {
    yield* readAs(formatOf(path, head), pieces(), path);
  } finally {
    await rest.return(undefined);
  }
}

async function* readAs(format: Format, pieces: AsyncIterable<string>, path: string): AsyncGenerator<Row[] | YamlFile> {
  switch (format) {
    case "csv":
      return yield* readCsv(splitLines(pieces, path), path);
    case "json":
      return yield* readJson(pieces, path);
    case "lines":
      return yield* readLines(splitLines(pieces, path), path);
    case "yaml-list":
      return yield* readYamlList(splitLines(pieces, path), path);
    case "document": {
      let text = "";
      for await (const piece of pieces) {
        text += piece;
        if (text.length > MAX_DOCUMENT_CHARACTERS) throw tooLarge(path);
      }
      const file = new YamlFile(text, path);
      yield Array.isArray(file.value) ? file.rows(file.value, []) : file;
    }
  }
}

async function* readLines(batches: AsyncIterable<Lines>, path: string): AsyncGenerator<Row[]> {
  for await (const { lines, first } of batches) {
    const rows: Row[] = [];
    for (const [offset, line] of lines.entries()) {
      const text = line.trim();
      if (!isBlankOrComment(text)) rows.push(toRow(path, first + offset, () => fromLine(text)));
    }
    yield rows;
  }
}

/** Cuts a long list between its items, and parses each part as a document. */
async function* readYamlList(batches: AsyncIterable<Lines>, path: string): AsyncGenerator<Row[]> {
  let part: string[] = [];
  let characters = 0;
  let firstLine = 1;
  let marker: string | undefined;
  const parsePart = () => {
    const file = new YamlFile(part.join("\n"), path, firstLine);
    return file.rows(file.value, []);
  };
  for await (const { lines } of batches) {
    for (const line of lines) {
      const itemMarker = /^ *-(?=\s|$)/.exec(line)?.[0];
      marker ??= itemMarker;
      if (part.length >= YAML_PART_LINES && itemMarker !== undefined && itemMarker === marker) {
        yield parsePart();
        firstLine += part.length;
        part = [];
        characters = 0;
      }
      part.push(line);
      characters += line.length + 1;
      if (characters > MAX_DOCUMENT_CHARACTERS) throw tooLarge(path);
    }
  }
  yield parsePart();
}
