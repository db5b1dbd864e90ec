import { isCsvHeader, MAX_TITLE_ROWS } from "./csv.js";
import { isBlankOrComment } from "./record.js";

export type Format = "csv" | "json" | "lines" | "yaml-list" | "document";

/** How much of a file's beginning tells its format. */
export const SNIFFED_CHARACTERS = 16 * 1024;

/** An object that holds relationships or a schema, and is not itself a relationship. */
const JSON_DOCUMENT = /^\{\s*"(relationships|tuples|tuple_files?|schema|model|model_file|name|continuation_token)"/;

/** The content decides, and the extension only where that leaves a doubt. */
export function formatOf(path: string, head: string): Format {
  const lines = head.split("\n", 200).map((line) => line.slice(0, SNIFFED_CHARACTERS).trim());
  const content = lines.filter((line) => !isBlankOrComment(line) && line !== "---" && !line.startsWith("%"));
  const [first = ""] = content;
  if (/^-(\s|$)/.test(first)) return "yaml-list";
  if (JSON_DOCUMENT.test(head.trimStart()) || /\.ya?ml$/i.test(path)) return "document";
  if (/^[[{]/.test(first) || /\.(json|jsonl|ndjson)$/i.test(path)) return "json";
  if (/^\w+:(\s|$)/.test(first) && /^(relationships|tuples|tuple_files?):/m.test(head)) return "document";
  if (content.slice(0, MAX_TITLE_ROWS + 1).some(isCsvHeader)) return "csv";
  const isLine = /^[^#\s,;]+#\w[^@\s]*@/.test(first);
  return /\.[ct]sv$/i.test(path) && !isLine ? "csv" : "lines";
}
