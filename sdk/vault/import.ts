import { invalid, TallystickError } from "../../core/errors.js";
import type { Relationship } from "../../core/relationship.js";
import type { Relationship as WireRelationship } from "../../proto/generated/tallystick/v1/vault.js";
import { choiceOption } from "../validation.js";
import { methods, type VaultLink } from "./link.js";
import { validateRelationships } from "./relationships.js";
import type { ImportOptions, ImportResult } from "./types.js";
import { checkedRelationship } from "./wire.js";

const CHUNK_ROWS = 4000;
/** In UTF-16 units, each of which takes at most three bytes on the wire. */
const CHUNK_CHARACTERS = 2 * 1024 * 1024;
const ABORT_TIMEOUT_MS = 2000;

export type Rows = Iterable<Relationship> | AsyncIterable<Relationship>;

type SendChunk = (relationships: WireRelationship[]) => Promise<{ height: number }>;

export async function importRelationships(link: VaultLink, rows: Rows, options: ImportOptions): Promise<ImportResult> {
  if (typeof rows !== "object" || rows === null || !(Symbol.iterator in rows || Symbol.asyncIterator in rows)) {
    throw invalid("An import needs an array or an iterable of relationships.");
  }
  const mode = choiceOption("mode", options.mode, ["merge", "replace"]);
  return mode === "replace" ? replace(link, rows, options) : merge(link, rows, options);
}

async function merge(link: VaultLink, rows: Rows, options: ImportOptions): Promise<ImportResult> {
  const limits = { timeoutMs: options.timeoutMs, signal: options.signal };
  if (Array.isArray(rows)) {
    for (const [index, relationship] of rows.entries()) checkedRow(relationship, index + 1);
    const [first] = (await validateRelationships(link, rows, limits)).errors;
    if (first) {
      throw new TallystickError("SchemaViolation", `Row ${first.index + 1}: ${first.message} Nothing was imported.`);
    }
  }
  const send: SendChunk = (relationships) => link.change(methods.importRelationships, { relationships }, limits);
  const result = await sendChunks(rows, send, options, (count) => `The first ${count} rows were imported.`);
  if (result.count > 0) return result;
  return { height: (await link.ask(methods.describeVault, {}, limits)).height, count: 0 };
}

async function replace(link: VaultLink, rows: Rows, options: ImportOptions): Promise<ImportResult> {
  if (options.confirm !== true) {
    throw invalid("A replacing import deletes every relationship that it does not hold. Pass confirm: true to go on.");
  }
  const limits = { timeoutMs: options.timeoutMs, signal: options.signal };
  const method = methods.replaceRelationships;
  const { importId } = await link.change(method, { confirm: true }, limits);
  let count: number;
  try {
    const send: SendChunk = (relationships) => link.change(method, { importId, relationships }, limits);
    ({ count } = await sendChunks(rows, send, options, () => "Nothing was replaced."));
  } catch (error) {
    // The node gives the import up by itself in time, so a failure to tell it matters less than the first error.
    await link.change(method, { importId, abort: true }, { timeoutMs: ABORT_TIMEOUT_MS }).catch(() => {});
    throw error;
  }
  return { height: (await link.change(method, { importId, commit: true }, limits)).height, count };
}

/** The next chunk is read while one is in flight. Only one is, so that a failure leaves a clean prefix. */
async function sendChunks(
  rows: Rows,
  send: SendChunk,
  { onProgress }: ImportOptions,
  describeRemains: (count: number) => string,
): Promise<ImportResult> {
  const result = { height: 0, count: 0 };
  let inFlight: Promise<void> | undefined;
  const deliver = async (chunk: WireRelationship[]) => {
    try {
      result.height = (await send(chunk)).height;
    } catch (error) {
      throw explained(
        error,
        `In the ${chunk.length} rows from row ${result.count + 1}: `,
        describeRemains(result.count),
      );
    }
    result.count += chunk.length;
    onProgress?.(result.count);
  };
  try {
    for await (const chunk of chunksOf(rows)) {
      await inFlight;
      inFlight = deliver(chunk);
      // It is awaited only after the next chunk has been read, and must not count as unhandled meanwhile.
      inFlight.catch(() => {});
    }
  } finally {
    await inFlight;
  }
  return result;
}

async function* chunksOf(rows: Rows): AsyncGenerator<WireRelationship[]> {
  let chunk: WireRelationship[] = [];
  let characters = 0;
  let row = 0;
  /** Tells whether the chunk is full. */
  const add = (relationship: Relationship): boolean => {
    const wire = checkedRow(relationship, ++row);
    chunk.push(wire);
    characters += wire.resource.length + wire.subject.length + wire.context.length;
    return chunk.length >= CHUNK_ROWS || characters >= CHUNK_CHARACTERS;
  };
  const take = () => {
    const full = chunk;
    chunk = [];
    characters = 0;
    return full;
  };
  // `for await` would take plain rows too, but at the price of a promise for each.
  if (Symbol.iterator in rows) {
    for (const relationship of rows) if (add(relationship)) yield take();
  } else {
    for await (const relationship of rows) if (add(relationship)) yield take();
  }
  if (chunk.length > 0) yield chunk;
}

function checkedRow(relationship: Relationship, row: number): WireRelationship {
  try {
    return checkedRelationship(relationship);
  } catch (error) {
    throw explained(error, `Row ${row}: `, "");
  }
}

function explained(error: unknown, before: string, after: string): unknown {
  if (!(error instanceof TallystickError)) return error;
  const { kind, message, requestId, retryAfterMs } = error;
  return new TallystickError(kind, `${before}${message} ${after}`.trim(), { requestId, retryAfterMs, cause: error });
}
