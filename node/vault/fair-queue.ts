/** Lines of waiting work. Organizations take turns, and so do the lines within one, however long any of them is. */
export class FairQueue<Item> {
  readonly #organizations = new Map<string, Map<string, Item[]>>();

  /** The caller adds its item to the line before it asks for the next one. */
  line(organization: string, name: string): Item[] {
    let lines = this.#organizations.get(organization);
    if (lines === undefined) {
      lines = new Map();
      this.#organizations.set(organization, lines);
    }
    let line = lines.get(name);
    if (line === undefined) {
      line = [];
      lines.set(name, line);
    }
    return line;
  }

  /** The line whose turn it is, never empty. The caller takes from its front as much as is fair. */
  nextLine(): Item[] | undefined {
    for (const [organization, lines] of this.#organizations) {
      this.#organizations.delete(organization);
      for (const [name, line] of lines) {
        lines.delete(name);
        if (line.length === 0) continue;
        // A map keeps the order of insertion, so this sends both to the back.
        lines.set(name, line);
        this.#organizations.set(organization, lines);
        return line;
      }
    }
    return undefined;
  }
}
