import { createReadStream } from "node:fs";
import { writeFile } from "node:fs/promises";
import { invalid, messageOf, TallystickError } from "../core/errors.js";
import { decodeText } from "../core/files/text.js";
import { isRecord } from "../core/is-record.js";
import type { Context } from "../core/relationship.js";

const MAX_WHOLE_FILE_BYTES = 256 * 1024 * 1024;

const REASONS: Record<string, string> = {
  ENOENT: "there is no such file or directory. Check the path",
  EISDIR: "it is a directory. Name a file",
  EACCES: "permission is denied",
};

function reasonFor(cause: unknown): string {
  return REASONS[(cause as NodeJS.ErrnoException).code ?? ""] ?? messageOf(cause);
}

/** `-` is standard input. */
export async function* readChunks(path: string): AsyncGenerator<Uint8Array> {
  try {
    yield* path === "-" ? process.stdin : createReadStream(path, { highWaterMark: 256 * 1024 });
  } catch (cause) {
    throw new TallystickError("NotFound", `Cannot read ${path}: ${reasonFor(cause)}.`, { cause });
  }
}

export async function readBytes(path: string): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of readChunks(path)) {
    length += chunk.length;
    if (length > MAX_WHOLE_FILE_BYTES) {
      throw new TallystickError("LimitExceeded", `${path} is larger than ${MAX_WHOLE_FILE_BYTES} bytes.`);
    }
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

export async function readText(path: string): Promise<string> {
  return decodeText(await readBytes(path), path);
}

export async function writeText(path: string, text: string): Promise<void> {
  try {
    await writeFile(path, text);
  } catch (cause) {
    throw invalid(`Cannot write ${path}: ${reasonFor(cause)}.`, { cause });
  }
}

/** A file that holds a token or a key. Blank lines, `#` comments and quotes around the value do not count. */
export async function readOneValue(path: string, what: string): Promise<string> {
  const lines = (await readText(path)).split(/[\r\n]+/).map((line) => line.trim().replace(/^(["'])(.*)\1$/, "$2"));
  const [value, ...others] = lines.filter((line) => line !== "" && !line.startsWith("#"));
  if (value === undefined || others.length > 0 || /\s/.test(value)) {
    throw invalid(`${path} must hold ${what} on one line, and nothing else.`);
  }
  return value;
}

/** The value of `--context`: JSON, or `@FILE`. */
export async function readContext(argument: string | undefined): Promise<Context | undefined> {
  if (argument === undefined) return undefined;
  const path = argument.startsWith("@") ? argument.slice(1) : undefined;
  const text = path === undefined ? argument : await readText(path);
  const source = path ?? "--context";
  const remedy = `Give a JSON object, such as '{"hour": 10}', or @FILE.`;
  let context: unknown;
  try {
    context = JSON.parse(text);
  } catch (cause) {
    throw invalid(`${source} is not JSON: ${messageOf(cause).replace(/\s+/g, " ")}. ${remedy}`, { cause });
  }
  if (isRecord(context)) return context as Context;
  throw invalid(`${source} is not an object. ${remedy}`);
}
