import {
  type Entry,
  emptyReplica,
  type LogWrite,
  type Position,
  type StoredReplica,
  sizeOf,
  tombstoneOf,
} from "../stored.js";

/** What a node's log holds durably. */
export class Disk {
  state = emptyReplica().state;
  /** By index. */
  private entries: (Entry | undefined)[] = [];

  write({ state, fromIndex, entries }: LogWrite): void {
    this.state = state;
    this.entries.length = fromIndex;
    for (const entry of entries) this.entries.push(entry);
  }

  read(range: { fromIndex: number; toIndex: number; maxBytes: number }): Entry[] {
    const entries: Entry[] = [];
    if (range.fromIndex <= this.state.base.index) return entries;
    let bytes = 0;
    for (let index = range.fromIndex; index <= range.toIndex && bytes < range.maxBytes; index++) {
      const entry = this.entries[index];
      if (!entry) break;
      entries.push(entry);
      bytes += sizeOf(entry);
    }
    return entries;
  }

  load(): StoredReplica {
    const { state } = this;
    const replica: StoredReplica = { state, lastIndex: state.base.index, termStarts: [], membershipChanges: [] };
    const all = { fromIndex: state.base.index + 1, toIndex: Infinity, maxBytes: Infinity };
    for (const { index, term, membership } of this.read(all)) {
      replica.lastIndex = index;
      if (term !== replica.termStarts.at(-1)?.term) replica.termStarts.push({ index, term });
      if (membership) replica.membershipChanges.push({ index, membership });
    }
    return replica;
  }

  get last(): Position {
    const entry = this.entries.at(-1);
    return entry && entry.index > this.state.base.index ? entry : this.state.base;
  }

  holds({ index, term }: Position): boolean {
    return index <= this.state.base.index || this.entries[index]?.term === term;
  }

  destroy(): void {
    this.state = tombstoneOf(this.load());
    this.entries = [];
  }
}
