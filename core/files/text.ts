import { invalid, type TallystickError } from "../errors.js";
import { quote } from "../schema/suggest.js";
import { fileError } from "./file-error.js";

const SNIFFED_BYTES = 512;
const DECODED_BYTES = 64 * 1024;
const MAX_LINE_CHARACTERS = 256 * 1024;

const SIGNATURES: readonly (readonly [number[], string])[] = [
  [[0x50, 0x4b, 0x03, 0x04], "a workbook or a zip archive"],
  [[0xd0, 0xcf, 0x11, 0xe0], "an Office document"],
  [[0x1f, 0x8b], "compressed with gzip"],
  [[0xff, 0xfe, 0x00, 0x00], "encoded as UTF-32"],
  [[0x00, 0x00, 0xfe, 0xff], "encoded as UTF-32"],
];

export type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

export interface Lines {
  readonly lines: readonly string[];
  /** The number of the first, counting from 1. */
  readonly first: number;
}

/**
 * The text of a file in UTF-8 or UTF-16, with or without a byte-order mark, and with "\n" for every kind of line end.
 * Nothing marks a code page, and a wrong guess would change ids, so one is read only when `encoding` names it.
 */
export function decodeText(bytes: Uint8Array, path: string, encoding?: string): string {
  const decoder = new FileDecoder(path, bytes.subarray(0, SNIFFED_BYTES), encoding);
  return decoder.decode(bytes) + decoder.finish();
}

/** The same text as `decodeText`, in pieces of a bounded size. */
export async function* decodeChunks(chunks: Chunks, path: string, encoding?: string): AsyncGenerator<string> {
  let decoder: FileDecoder | undefined;
  let head: Uint8Array = new Uint8Array();
  for await (const chunk of chunks) {
    let bytes = chunk;
    if (decoder === undefined) {
      bytes = head = concatenate(head, chunk);
      if (head.length < SNIFFED_BYTES) continue;
      decoder = new FileDecoder(path, head.subarray(0, SNIFFED_BYTES), encoding);
    }
    for (let start = 0; start < bytes.length; start += DECODED_BYTES) {
      yield decoder.decode(bytes.subarray(start, start + DECODED_BYTES));
    }
  }
  yield decoder === undefined ? decodeText(head, path, encoding) : decoder.finish();
}

export async function* splitLines(pieces: AsyncIterable<string>, path: string): AsyncGenerator<Lines> {
  let first = 1;
  let rest = "";
  for await (const piece of pieces) {
    const lines = (rest + piece).split("\n");
    rest = lines.pop() ?? "";
    yield { lines, first };
    first += lines.length;
    if (rest.length > MAX_LINE_CHARACTERS) {
      throw fileError(
        path,
        first,
        `The line is longer than ${MAX_LINE_CHARACTERS} characters. Put one record on each.`,
      );
    }
  }
  if (rest !== "") yield { lines: [rest], first };
}

function countLineEnds(text: string): number {
  let count = 0;
  for (let index = text.indexOf("\n"); index >= 0; index = text.indexOf("\n", index + 1)) count++;
  return count;
}

class FileDecoder {
  readonly #strict: TextDecoder;
  /** Runs beside the strict one, only to say where that failed. */
  readonly #lenient: TextDecoder;
  #line = 1;
  #atStart = true;
  #afterReturn = false;

  constructor(
    private readonly path: string,
    head: Uint8Array,
    encoding: string | undefined,
  ) {
    const kind = SIGNATURES.find(([signature]) => startsWith(head, signature))?.[1];
    if (kind !== undefined) throw fileError(path, undefined, `The file is ${kind}. Save it as UTF-8 text.`);
    const label = markedEncoding(head) ?? encoding ?? unmarkedEncoding(head);
    try {
      this.#strict = new TextDecoder(label, { fatal: true });
      this.#lenient = new TextDecoder(label);
    } catch (cause) {
      const message = `There is no encoding ${quote(label)}. Name one like "windows-1252".`;
      throw invalid(message, { cause });
    }
  }

  decode(bytes: Uint8Array, stream = true): string {
    const text = this.#normalize(this.#lenient.decode(bytes, { stream }));
    try {
      this.#strict.decode(bytes, { stream });
    } catch {
      const cause =
        this.#strict.encoding === "utf-8"
          ? "The text is not valid UTF-8; its encoding may be a code page such as Windows-1252."
          : `The text is not valid in the encoding ${this.#strict.encoding}.`;
      throw this.#failure(text, "\ufffd", cause);
    }
    if (text.includes("\0")) throw this.#failure(text, "\0", "The file holds a NUL byte, so it is not text.");
    this.#line += countLineEnds(text);
    return text;
  }

  finish(): string {
    return this.decode(new Uint8Array(), false);
  }

  #normalize(decoded: string): string {
    if (decoded === "") return decoded;
    let text = this.#atStart ? decoded.replace(/^\ufeff+/, "") : decoded;
    if (this.#afterReturn && text.startsWith("\n")) text = text.slice(1);
    this.#atStart = false;
    this.#afterReturn = decoded.endsWith("\r");
    return text.replace(/\r\n?/g, "\n");
  }

  #failure(text: string, culprit: string, cause: string): TallystickError {
    const line = this.#line + countLineEnds(text.slice(0, Math.max(0, text.indexOf(culprit))));
    return fileError(this.path, line, `${cause} Save the file as UTF-8.`);
  }
}

function markedEncoding(head: Uint8Array): string | undefined {
  if (startsWith(head, [0xff, 0xfe])) return "utf-16le";
  if (startsWith(head, [0xfe, 0xff])) return "utf-16be";
  return startsWith(head, [0xef, 0xbb, 0xbf]) ? "utf-8" : undefined;
}

/** Every format here is mostly ASCII, which in UTF-16 makes every other byte zero. */
function unmarkedEncoding(head: Uint8Array): string {
  const zerosAt = (parity: number) => head.filter((byte, offset) => byte === 0 && offset % 2 === parity).length;
  const [even, odd] = [zerosAt(0), zerosAt(1)];
  if (Math.max(even, odd) * 8 <= head.length) return "utf-8";
  return odd > even ? "utf-16le" : "utf-16be";
}

function startsWith(bytes: Uint8Array, prefix: readonly number[]): boolean {
  return prefix.every((byte, offset) => bytes[offset] === byte);
}

function concatenate(left: Uint8Array, right: Uint8Array): Uint8Array {
  const joined = new Uint8Array(left.length + right.length);
  joined.set(left);
  joined.set(right, left.length);
  return joined;
}
