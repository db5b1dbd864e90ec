import { TallystickError } from "../errors.js";
import type { ReadFile } from "./file-error.js";
import { type Batch, readRelationships } from "./read-relationships.js";

export type Content = string | Uint8Array;

export function bytesOf(content: Content): Uint8Array {
  return typeof content === "string" ? new TextEncoder().encode(content) : content;
}

export function readerOf(files: Record<string, Content>): ReadFile {
  return async (path) => {
    if (!Object.hasOwn(files, path)) throw new TallystickError("NotFound", `There is no ${path}.`);
    return bytesOf(files[path]!);
  };
}

export function* inChunks(content: Content, size: number): Generator<Uint8Array> {
  const bytes = bytesOf(content);
  for (let start = 0; start < bytes.length; start += size) yield bytes.subarray(start, start + size);
}

/** Reads in chunks that cut through characters and line ends. */
export async function readAll(path: string, content: Content, others: Record<string, Content> = {}, encoding?: string) {
  const batches: Batch[] = [];
  const chunks = inChunks(content, content.length > 10_000 ? 4099 : 7);
  for await (const batch of readRelationships({ path, chunks, read: readerOf(others), encoding })) batches.push(batch);
  const rows = batches.flatMap((batch) => batch.rows);
  return { schema: batches[0]?.schema, rows, relationships: rows.map(({ relationship }) => relationship) };
}

const utf16 = (text: string) => Buffer.from(text, "utf16le");

/** Ways in which programs save the same text. */
export const SAVED_AS: Record<string, (text: string) => Content> = {
  "UTF-8": (text) => text,
  "UTF-8 with a mark and CRLF": (text) => `\ufeff${text.replaceAll("\n", "\r\n")}`,
  "bare CR": (text) => text.replaceAll("\n", "\r"),
  "UTF-16LE with a mark": (text) => utf16(`\ufeff${text.replaceAll("\n", "\r\n")}`),
  "UTF-16BE with a mark": (text) => utf16(`\ufeff${text}`).swap16(),
  "UTF-16LE without a mark": utf16,
  "UTF-16BE without a mark": (text) => utf16(text).swap16(),
};
