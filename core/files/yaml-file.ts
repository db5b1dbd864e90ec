import { type Document, isMap, isNode, isScalar, LineCounter, parseDocument, visit } from "yaml";
import type { z } from "zod";
import { messageOf, TallystickError } from "../errors.js";
import { quote } from "../schema/suggest.js";
import { fileError } from "./file-error.js";
import { fromLine, fromValue, isBlankOrComment, type Row, toRow } from "./record.js";

/** A document is held whole, at many times its size. A plain list of relationships is read in parts instead. */
export const MAX_DOCUMENT_CHARACTERS = 16 * 1024 * 1024;

export type KeyPath = readonly PropertyKey[];

/** A YAML or JSON document that can say on which line a value stands. */
export class YamlFile {
  readonly value: unknown;
  readonly #lines = new LineCounter();
  readonly #document: Document;

  /** `firstLine` is where `text` begins in the file. */
  constructor(
    private readonly text: string,
    readonly path: string,
    private readonly firstLine = 1,
  ) {
    if (text.length > MAX_DOCUMENT_CHARACTERS) throw tooLarge(path);
    try {
      // The library's own search for repeated keys takes quadratic time.
      this.#document = parseDocument(text, {
        lineCounter: this.#lines,
        uniqueKeys: false,
        merge: true,
        prettyErrors: false,
        logLevel: "error",
      });
      const [error] = this.#document.errors;
      if (error !== undefined) {
        throw fileError(path, this.#lineAt(error.pos[0]), `This is not valid YAML: ${error.message}.${hintFor(text)}`);
      }
      this.#refuseRepeatedKeys();
      this.value = this.#document.toJS({ maxAliasCount: 10_000 });
    } catch (thrown) {
      if (thrown instanceof TallystickError) throw thrown;
      throw fileError(path, undefined, `This is not valid YAML: ${messageOf(thrown)}.`);
    }
  }

  /** The line of the value, or of the nearest one around it. */
  lineOf(keys: KeyPath): number {
    return this.#lineAt(this.#offsetOf(keys));
  }

  /** Checks the document against a shape, and reports the first difference at its line. */
  as<Shape extends z.ZodType>(shape: Shape): z.output<Shape> {
    const result = shape.safeParse(this.value);
    if (result.success) return result.data;
    const [issue] = result.error.issues;
    const keys = issue?.path ?? [];
    if (issue?.code === "unrecognized_keys") {
      const [key = ""] = issue.keys;
      throw fileError(
        this.path,
        this.lineOf([...keys, key]),
        `${quote(key)} means nothing here. Check its spelling and indent.`,
      );
    }
    throw fileError(this.path, this.lineOf(keys), `${keys.map(String).join(".") || "The file"}: ${issue?.message}.`);
  }

  /** The relationships in a list, or in a text that has one on each line. */
  rows(value: unknown, keys: KeyPath): Row[] {
    if (value === undefined || value === null) return [];
    if (Array.isArray(value)) {
      return value.map((item, position) => toRow(this.path, this.lineOf([...keys, position]), () => fromValue(item)));
    }
    if (typeof value !== "string") {
      throw fileError(
        this.path,
        this.lineOf(keys),
        "Expected a list of relationships, or a text with one on each line.",
      );
    }
    // Folding joins lines, so each is looked for in the source.
    let offset = this.#offsetOf(keys);
    let verbatim = true;
    const lines = value.split("\n").map((line) => line.trim());
    return lines
      .filter((line) => !isBlankOrComment(line))
      .map((line) => {
        const found = verbatim ? this.text.indexOf(line, offset) : -1;
        verbatim = found >= 0;
        if (verbatim) offset = found + line.length - 1;
        return toRow(this.path, this.#lineAt(offset), () => fromLine(line));
      });
  }

  #offsetOf(keys: KeyPath): number {
    for (let length = keys.length; length >= 0; length--) {
      const node = this.#document.getIn(keys.slice(0, length), true);
      if (isNode(node) && node.range) return node.range[0];
    }
    return 0;
  }

  #lineAt(offset: number): number {
    return this.firstLine - 1 + this.#lines.linePos(offset).line;
  }

  #refuseRepeatedKeys(): void {
    visit(this.#document, (_position, node) => {
      if (!isMap(node)) return;
      const seen = new Set<unknown>();
      for (const { key } of node.items) {
        if (!isScalar(key)) continue;
        if (seen.has(key.value)) {
          throw fileError(
            this.path,
            this.#lineAt(key.range?.[0] ?? 0),
            `${quote(String(key.value))} is given twice. Remove one.`,
          );
        }
        seen.add(key.value);
      }
    });
  }
}

/** Causes that cannot be seen in an editor. */
function hintFor(text: string): string {
  if (/^ *\t/m.test(text)) return " A line is indented with a tab; use spaces.";
  return text.includes("\u00a0") ? " The file holds a no-break space; use a plain one." : "";
}

export function tooLarge(path: string): TallystickError {
  const message = `${path}: A document may have ${MAX_DOCUMENT_CHARACTERS} characters. Move its relationships to a CSV file.`;
  return new TallystickError("LimitExceeded", message);
}
