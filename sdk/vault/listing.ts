import type { Access } from "./types.js";

/** A list that is read page by page as it is iterated. Each iteration asks anew. */
export class Listing<Item> implements AsyncIterable<Item> {
  readonly #pages: () => AsyncIterable<readonly Item[]>;

  constructor(pages: () => AsyncIterable<readonly Item[]>) {
    this.#pages = pages;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Item, void, undefined> {
    for await (const page of this.#pages()) {
      for (const item of page) yield item;
    }
  }

  async toArray(): Promise<Item[]> {
    const items: Item[] = [];
    for await (const page of this.#pages()) {
      for (const item of page) items.push(item);
    }
    return items;
  }
}

/** The names that a lookup allows outright, each once. */
export class Lookup extends Listing<string> {
  readonly #pages: () => AsyncIterable<readonly Access[]>;

  /** With `mayRepeat`, a name can come up for several resources. */
  constructor(pages: () => AsyncIterable<readonly Access[]>, side: "subject" | "resource", mayRepeat = false) {
    super(async function* () {
      const seen = new Set<string>();
      const isNew = (name: string) => !seen.has(name) && seen.add(name);
      for await (const page of pages()) {
        const names = page.filter((item) => item.decision === "allowed").map((item) => item[side]);
        yield mayRepeat ? names.filter(isNew) : names;
      }
    });
    this.#pages = pages;
  }

  /** Also the items that depend on missing context, and whom each wildcard excludes. */
  details(): Listing<Access> {
    return new Listing(this.#pages);
  }
}
