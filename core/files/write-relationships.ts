import type { Relationship } from "../relationship.js";
import { canonicalContext } from "../schema/context.js";
import { guardFormulas } from "./formulas.js";

export const EXPORT_FORMATS = ["csv", "json", "jsonl"] as const;

export type ExportFormat = (typeof EXPORT_FORMATS)[number];

const CSV_HEADER = "resource,relation,subject,condition,context,expires_at\n";
const PIECE_CHARACTERS = 64 * 1024;

/** The text of an export, in pieces. `readRelationships` gives back exactly what went in. */
export async function* writeRelationships(
  format: ExportFormat,
  relationships: AsyncIterable<Relationship> | Iterable<Relationship>,
): AsyncGenerator<string> {
  let piece = { csv: CSV_HEADER, json: "[", jsonl: "" }[format];
  let count = 0;
  for await (const relationship of relationships) {
    if (format === "json") piece += `${count === 0 ? "" : ","}\n  ${toJson(relationship)}`;
    else piece += `${format === "csv" ? toCsv(relationship) : toJson(relationship)}\n`;
    count++;
    if (piece.length < PIECE_CHARACTERS) continue;
    yield piece;
    piece = "";
  }
  if (format === "json") piece += count === 0 ? "]\n" : "\n]\n";
  if (piece !== "") yield piece;
}

function toJson({ resource, relation, subject, condition, expiresAt }: Relationship): string {
  return JSON.stringify({ resource, relation, subject, condition, expiresAt });
}

function toCsv({ resource, relation, subject, condition, expiresAt = "" }: Relationship): string {
  const cells = [resource, relation, subject, condition?.name ?? "", canonicalContext(condition?.context), expiresAt];
  return cells.map((cell) => (/[",;]/.test(cell) ? `"${guardFormulas(cell).replaceAll('"', '""')}"` : cell)).join(",");
}
