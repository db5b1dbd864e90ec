import { type Place, SchemaError } from "../problems.js";
import { closest, quote } from "../suggest.js";

const SPACE = /\s+|\/\/[^\n]*|\/\*[\s\S]*?\*\//y;
const WORD = /\w+/y;
const QUOTED_NAME = /`[^`\n]*`/y;

/** Reads schema text piece by piece. Spaces and comments between pieces are skipped. */
export class Scanner {
  #offset = 0;
  #line = 1;
  #lineStart = 0;

  /** `space` matches one run of spaces, or one comment. */
  constructor(
    private readonly text: string,
    private readonly file?: string,
    private readonly space = SPACE,
  ) {
    this.#skip();
  }

  get done(): boolean {
    return this.#offset >= this.text.length;
  }

  get place(): Place {
    const place = { line: this.#line, column: this.#offset - this.#lineStart + 1 };
    return this.file === undefined ? place : { ...place, file: this.file };
  }

  /** Whether a symbol, or a whole word, comes next. */
  sees(expected: string): boolean {
    return /^\w/.test(expected) ? this.peek(WORD) === expected : this.text.startsWith(expected, this.#offset);
  }

  accept(expected: string): boolean {
    if (!this.sees(expected)) return false;
    this.take(expected.length);
    return true;
  }

  expect(expected: string): void {
    if (!this.accept(expected)) this.failExpecting([expected]);
  }

  /** `pattern` is sticky. */
  peek(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.#offset;
    return pattern.exec(this.text)?.[0];
  }

  take(length: number): string {
    const taken = this.#advance(length);
    this.#skip();
    return taken;
  }

  /** A word, or anything between backticks. */
  name(role: string, pattern = WORD): string {
    const quoted = this.peek(QUOTED_NAME);
    if (quoted !== undefined) return this.take(quoted.length).slice(1, -1);
    const word = this.peek(pattern);
    return word === undefined ? this.fail(`Expected ${role}, but found ${this.#found()}.`) : this.take(word.length);
  }

  /** The CEL between `{`, which comes next, and its partner. */
  expression(): { text: string; place: Place } {
    const opening = this.place;
    this.expect("{");
    const place = this.place;
    const end = endOfExpression(this.text, this.#offset);
    if (end === undefined) this.fail('This "{" is never closed.', 'Add "}", or close the string inside.', opening);
    const text = this.take(end - this.#offset).trimEnd();
    this.expect("}");
    return { text, place };
  }

  failExpecting(choices: readonly string[]): never {
    const word = this.peek(WORD);
    const keywords = choices.filter((choice) => /^\w/.test(choice));
    const guess = word === undefined ? undefined : closest(word, keywords);
    const message = `Expected ${choices.map(quote).join(" or ")}, but found ${this.#found()}.`;
    return this.fail(message, guess === undefined ? undefined : `Did you mean "${guess}"?`);
  }

  fail(message: string, suggestion?: string, place = this.place): never {
    throw new SchemaError([{ ...place, message, suggestion }]);
  }

  #found(): string {
    if (this.done) return "the end of the file";
    if (this.sees("/*")) return "a comment that is never closed";
    return quote(this.peek(WORD) ?? String.fromCodePoint(this.text.codePointAt(this.#offset) ?? 0));
  }

  #skip(): void {
    for (let space = this.peek(this.space); space !== undefined; space = this.peek(this.space)) {
      this.#advance(space.length);
    }
  }

  #advance(length: number): string {
    const taken = this.text.slice(this.#offset, this.#offset + length);
    for (let index = taken.indexOf("\n"); index >= 0; index = taken.indexOf("\n", index + 1)) {
      this.#line++;
      this.#lineStart = this.#offset + index + 1;
    }
    this.#offset += length;
    return taken;
  }
}

/** Where the first `}` stands that closes nothing, outside CEL's strings and comments. */
function endOfExpression(text: string, start: number): number | undefined {
  const marks = /[{}]|\/\/[^\n]*|"""|'''|["']/g;
  marks.lastIndex = start;
  let depth = 0;
  for (let mark = marks.exec(text); mark !== null; mark = marks.exec(text)) {
    const [found] = mark;
    if (found === "{") depth++;
    else if (found === "}" && depth-- === 0) return mark.index;
    else if (/^["']/.test(found)) {
      const raw = /[rR]/.test(text[mark.index - 1] ?? "");
      let end = marks.lastIndex;
      while (end < text.length && !text.startsWith(found, end)) end += text[end] === "\\" && !raw ? 2 : 1;
      marks.lastIndex = end + found.length;
    }
  }
  return undefined;
}
