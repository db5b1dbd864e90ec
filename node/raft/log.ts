import { invariant } from "./invariant.js";
import type { Mark } from "./markers.js";
import { type Entry, type LogBase, type Membership, type Position, type StoredReplica, sizeOf } from "./stored.js";

/** One replica's log. It knows every entry's term and membership, but holds only the newest entries themselves. */
export class Log {
  base: LogBase;
  lastIndex: number;
  /** Up to here, the disk holds what this log holds. */
  persistedIndex: number;
  /** No entry is stamped later. */
  timeMs: number;
  private termStarts: Position[];
  private changes: StoredReplica["membershipChanges"];
  /** Always ends at `lastIndex`, and holds at least all that is not persisted. */
  private cache: Entry[] = [];
  private cacheBytes = 0;
  private unwrittenIndex: number;
  private readonly mark: Mark;

  constructor(stored: StoredReplica, mark: Mark) {
    this.base = stored.state.base;
    this.timeMs = stored.state.timeMs;
    this.lastIndex = stored.lastIndex;
    this.persistedIndex = stored.lastIndex;
    this.unwrittenIndex = stored.lastIndex + 1;
    this.termStarts = [...stored.termStarts];
    this.changes = [...stored.membershipChanges];
    this.mark = mark;
  }

  get last(): Position {
    return { index: this.lastIndex, term: this.termAt(this.lastIndex) ?? 0 };
  }

  get membership(): Membership {
    return this.changes[this.changes.length - 1]?.membership ?? this.base.membership;
  }

  /** Where the membership in force was set. */
  get membershipIndex(): number {
    return this.changes[this.changes.length - 1]?.index ?? this.base.index;
  }

  get hasUnwritten(): boolean {
    return this.unwrittenIndex <= this.lastIndex;
  }

  get firstCachedIndex(): number {
    return this.lastIndex - this.cache.length + 1;
  }

  termAt(index: number): number | undefined {
    if (index > this.lastIndex || index < this.base.index) return undefined;
    for (let at = this.termStarts.length - 1; at >= 0; at--) {
      const start = this.termStarts[at] as Position;
      if (start.index <= index) return start.term;
    }
    return this.base.term;
  }

  membershipAt(index: number): Membership {
    return this.changes.findLast((change) => change.index <= index)?.membership ?? this.base.membership;
  }

  baseAt(index: number): LogBase | undefined {
    const term = this.termAt(index);
    return term === undefined ? undefined : { index, term, membership: this.membershipAt(index) };
  }

  /** The last index at which this log could match one that holds `other`. Skips whole terms at a time. */
  lastPossibleMatch(other: Position): number {
    const index = Math.min(other.index, this.lastIndex);
    const firstLater = this.termStarts.find((start) => start.term > other.term);
    return firstLater ? Math.min(index, firstLater.index - 1) : index;
  }

  /** At least one entry, or undefined if they have to be read from the disk. */
  cached(fromIndex: number, toIndex: number, maxBytes: number): Entry[] | undefined {
    const first = this.firstCachedIndex;
    if (fromIndex < first) return undefined;
    const entries: Entry[] = [];
    let bytes = 0;
    for (let index = fromIndex; index <= toIndex && bytes < maxBytes; index++) {
      const entry = this.cache[index - first] as Entry;
      entries.push(entry);
      bytes += sizeOf(entry);
    }
    return entries;
  }

  /** Whether entries that were read from the disk a while ago are still this log's, starting at that index. */
  stillHolds(entries: readonly Entry[], fromIndex: number): boolean {
    const last = entries[entries.length - 1];
    if (!last || entries[0]?.index !== fromIndex || fromIndex <= this.base.index) return false;
    return this.termAt(last.index) === last.term;
  }

  append(entry: Entry): void {
    const lastTerm = this.termAt(this.lastIndex) ?? 0;
    invariant(entry.index === this.lastIndex + 1 && entry.term >= lastTerm, "entries are appended in order");
    if (entry.term !== lastTerm) this.termStarts.push({ index: entry.index, term: entry.term });
    if (entry.membership) this.changes.push({ index: entry.index, membership: entry.membership });
    this.cache.push(entry);
    this.cacheBytes += sizeOf(entry);
    this.lastIndex = entry.index;
    this.timeMs = Math.max(this.timeMs, entry.timeMs);
  }

  /** Drops the entries from `index` on, and with them any membership that they set. */
  truncateFrom(index: number): void {
    this.mark(this.membershipIndex >= index ? "membership-rolled-back" : "truncated");
    for (const entry of this.cache.splice(Math.max(0, index - this.firstCachedIndex))) this.cacheBytes -= sizeOf(entry);
    this.termStarts = this.termStarts.filter((start) => start.index < index);
    this.changes = this.changes.filter((change) => change.index < index);
    this.lastIndex = index - 1;
    this.unwrittenIndex = Math.min(this.unwrittenIndex, index);
    this.persistedIndex = Math.min(this.persistedIndex, index - 1);
  }

  /** Starts the log after a state that the machine holds durably. Later entries stay only if they follow from it. */
  rebase(base: LogBase): void {
    invariant(base.index >= this.base.index, "the base of a log never goes back");
    if (this.termAt(base.index) === base.term) {
      this.evict(base.index, 0);
      this.termStarts = this.termStarts.filter((start) => start.index > base.index);
      this.changes = this.changes.filter((change) => change.index > base.index);
      this.unwrittenIndex = Math.max(this.unwrittenIndex, base.index + 1);
      this.persistedIndex = Math.max(this.persistedIndex, base.index);
    } else {
      this.evict(this.lastIndex, 0);
      this.termStarts = [];
      this.changes = [];
      this.lastIndex = base.index;
      this.unwrittenIndex = base.index + 1;
      this.persistedIndex = base.index;
    }
    this.base = base;
  }

  takeUnwritten(): { fromIndex: number; entries: Entry[] } {
    const fromIndex = this.unwrittenIndex;
    this.unwrittenIndex = this.lastIndex + 1;
    return { fromIndex, entries: this.cache.slice(fromIndex - this.firstCachedIndex) };
  }

  /** The one write in flight has completed. Entries that were overwritten meanwhile are not on the disk yet. */
  written(lastWrittenIndex: number): void {
    if (lastWrittenIndex >= this.unwrittenIndex) this.mark("late-disk-completion");
    this.persistedIndex = Math.max(this.persistedIndex, Math.min(lastWrittenIndex, this.unwrittenIndex - 1));
  }

  /** Forgets entries that nobody is waiting for, and any others that are on the disk and over the budget. */
  release(unneededIndex: number, budgetBytes: number): void {
    this.evict(Math.min(unneededIndex, this.persistedIndex), 0);
    this.evict(this.persistedIndex, budgetBytes);
  }

  private evict(throughIndex: number, keptBytes: number): void {
    let count = 0;
    for (const entry of this.cache) {
      if (entry.index > throughIndex || this.cacheBytes <= keptBytes) break;
      this.cacheBytes -= sizeOf(entry);
      count++;
    }
    if (count > 0) this.cache.splice(0, count);
  }
}
