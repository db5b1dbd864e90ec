import { CsvError, parse } from "csv-parse/browser/esm/sync";
import { quote } from "../schema/suggest.js";
import { fileError, locateError } from "./file-error.js";
import { unguardFormulas } from "./formulas.js";
import { type Field, type Fields, fieldNamed, fromFields, type Row, refuseIfRestricting, toRow } from "./record.js";
import type { Lines } from "./text.js";

const SEPARATORS = [",", ";", "\t", "|"];
export const MAX_TITLE_ROWS = 20;
const MAX_RECORD_CHARACTERS = 256 * 1024;
const LOOKS_LIKE_DATA = /\w:[^\s/,;|]+[,;\t|].*[a-z]:[^\s/]/;
const NEEDS_HEADER = "Begin with a header that names the columns: resource,relation,subject";

interface Header {
  readonly separator: string;
  readonly names: readonly string[];
  readonly fields: readonly (Field | undefined)[];
}

/** One row of the table, which spans lines if a quoted cell does. */
interface CsvRecord {
  readonly text: string;
  readonly row: number;
}

export function isCsvHeader(line: string): boolean {
  return parseHeader(line) !== undefined;
}

/** The header tells the separator and the order of the columns. Titles above it and blank rows are skipped. */
export async function* readCsv(batches: AsyncIterable<Lines>, path: string): AsyncGenerator<Row[]> {
  let header: Header | undefined;
  let firstTitle: number | undefined;
  let titles = 0;
  let open: CsvRecord | undefined;
  for await (const { lines, first } of batches) {
    const records: CsvRecord[] = [];
    for (const [offset, line] of lines.entries()) {
      const row = first + offset;
      if (open === undefined && isSkipped(line)) continue;
      if (header === undefined) {
        header = parseHeader(line);
        if (header !== undefined) checkHeader(header, path, row);
        else if (++titles > MAX_TITLE_ROWS || LOOKS_LIKE_DATA.test(line.slice(0, 4096))) {
          throw noHeader(path, firstTitle ?? row);
        }
        firstTitle ??= row;
        continue;
      }
      const record = open === undefined ? { text: line, row } : { text: `${open.text}\n${line}`, row: open.row };
      open = hasOddQuotes(line) === (open === undefined) ? record : undefined;
      if (open === undefined) records.push(record);
      else if (open.text.length > MAX_RECORD_CHARACTERS) throw badQuote(path, open.row);
    }
    if (header !== undefined) yield toRows(records, header, path);
  }
  if (open !== undefined) throw badQuote(path, open.row);
  if (header === undefined && firstTitle !== undefined) throw noHeader(path, firstTitle);
}

function isSkipped(line: string): boolean {
  return /^(?:[\s,;|]|"")*$|^\s*#/.test(line);
}

function hasOddQuotes(line: string): boolean {
  return line.includes('"') && line.split('"').length % 2 === 0;
}

function parseHeader(line: string): Header | undefined {
  for (const separator of SEPARATORS) {
    const names = splitHeader(line, separator);
    const fields = names.map(fieldNamed);
    const has = (...wanted: Field[]) => wanted.every((field) => fields.includes(field));
    const hasResource = has("resource") || has("resourceType", "resourceId");
    const hasSubject = has("subject") || has("subjectType", "subjectId");
    if (hasResource && has("relation") && hasSubject) return { separator, names, fields };
  }
  return undefined;
}

function splitHeader(line: string, separator: string): string[] {
  try {
    return splitCells(line, separator)[0] ?? [];
  } catch {
    return [];
  }
}

function checkHeader({ names, fields }: Header, path: string, row: number): void {
  for (const [column, name] of names.entries()) {
    const field = fields[column];
    if (field !== undefined && fields.indexOf(field) !== column) {
      throw fileError(path, row, `The column ${quote(name)} repeats another. Remove one.`);
    }
    try {
      if (field === undefined) refuseIfRestricting(name);
    } catch (thrown) {
      throw locateError(thrown, path, row);
    }
  }
}

/** Without quotes there is nothing to parse, and splitting is many times faster. */
function splitCells(text: string, delimiter: string): string[][] {
  if (!text.includes('"')) return text.split("\n").map((line) => line.split(delimiter));
  return parse(text, { delimiter, record_delimiter: "\n", relax_column_count: true, trim: delimiter !== "\t" });
}

function toRows(records: readonly CsvRecord[], header: Header, path: string): Row[] {
  if (records.length === 0) return [];
  let table: string[][];
  try {
    table = splitCells(records.map(({ text }) => text).join("\n"), header.separator);
  } catch (thrown) {
    throw thrown instanceof CsvError ? badQuote(path, records[Number(thrown.records)]?.row) : thrown;
  }
  const rows: Row[] = [];
  for (const [position, { row }] of records.entries()) {
    const cells = table[position] ?? [];
    if (cells.some((cell, column) => column >= header.fields.length && cell.trim() !== "")) {
      throw fileError(path, row, "The row has more cells than the header. Quote cells that hold the separator.");
    }
    // Files that were joined together repeat their header.
    if (cells.every((cell, column) => cell.trim() === header.names[column]?.trim())) continue;
    const fields: Fields = {};
    for (const [column, field] of header.fields.entries()) {
      if (field !== undefined) fields[field] = unguardFormulas(cells[column] ?? "");
    }
    rows.push(toRow(path, row, () => fromFields(fields)));
  }
  return rows;
}

function noHeader(path: string, row: number): Error {
  return fileError(path, row, `No row names a resource, a relation and a subject column. ${NEEDS_HEADER}`);
}

function badQuote(path: string, row: number | undefined): Error {
  return fileError(path, row, 'A quote is out of place. Put the whole cell in quotes, and double each " inside it.');
}
