import { invalid, messageOf } from "../errors.js";
import { quote } from "../schema/suggest.js";
import { fileError } from "./file-error.js";
import { fromValue, type Row, toRow } from "./record.js";

const MAX_ITEM_CHARACTERS = 256 * 1024;

/** Reads one JSON array, or objects that follow each other as in JSON Lines, without holding more than a piece. */
export async function* readJson(pieces: AsyncIterable<string>, path: string): AsyncGenerator<Row[]> {
  const splitter = new ItemSplitter(path);
  for await (const piece of pieces) {
    yield splitter.split(piece).map(({ text, row }) => toRow(path, row, () => fromValue(parseItem(text))));
  }
  splitter.finish();
}

function parseItem(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    const reason = messageOf(cause).replace(/\s+/g, " ");
    throw invalid(`The record is not valid JSON: ${reason}. Check its quotes and commas.`, { cause });
  }
}

/** Finds where each object or string begins and ends, and leaves the rest of the grammar to JSON.parse. */
class ItemSplitter {
  #array: "none" | "open" | "closed" = "none";
  #line = 1;
  #item: { text: string; row: number } | undefined;
  #depth = 0;
  #inString = false;
  #escaped = false;

  constructor(private readonly path: string) {}

  split(piece: string): { text: string; row: number }[] {
    const items: { text: string; row: number }[] = [];
    let start = 0;
    for (let index = 0; index < piece.length; index++) {
      const character = piece.charAt(index);
      if (character === "\n") this.#line++;
      if (this.#item === undefined) {
        if (!this.#beginsItem(character)) continue;
        this.#item = { text: "", row: this.#line };
        start = index;
      }
      if (this.#endsItem(character)) {
        items.push({ text: this.#item.text + piece.slice(start, index + 1), row: this.#item.row });
        this.#item = undefined;
      }
    }
    if (this.#item !== undefined) this.#item.text += piece.slice(start);
    if (this.#item !== undefined && this.#item.text.length > MAX_ITEM_CHARACTERS) this.finish();
    return items;
  }

  finish(): void {
    if (this.#item !== undefined) {
      throw fileError(this.path, this.#item.row, "This JSON record never ends. Check its quotes and braces.");
    }
    if (this.#array === "open") {
      throw fileError(this.path, this.#line, 'The JSON has no closing "]". Was it cut short?');
    }
  }

  #beginsItem(character: string): boolean {
    if (character === "," || character.trim() === "") return false;
    if ((character === "{" || character === '"') && this.#array !== "closed") return true;
    if (character === "[" && this.#array === "none") this.#array = "open";
    else if (character === "]" && this.#array === "open") this.#array = "closed";
    else throw fileError(this.path, this.#line, `${quote(character)} is out of place. Each JSON record is an object.`);
    return false;
  }

  #endsItem(character: string): boolean {
    if (this.#escaped) this.#escaped = false;
    else if (character === '"') this.#inString = !this.#inString;
    else if (this.#inString) this.#escaped = character === "\\";
    else if (character === "{") this.#depth++;
    else if (character === "}") this.#depth--;
    return this.#depth === 0 && !this.#inString;
  }
}
