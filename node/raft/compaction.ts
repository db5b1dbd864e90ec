import type { Effects, Waiter } from "./effects.js";
import type { Persistence } from "./persistence.js";
import type { Raft } from "./raft.js";
import { type Entry, sizeOf } from "./stored.js";

/** How many segments a leader keeps for a follower that is in touch but behind, as one that fetches a snapshot is. */
const MAX_HELD_SEGMENTS = 32;

/** Trims the log a segment at a time, keeping the newest whole one, and only what the machine holds durably. */
export class Compaction {
  syncing = false;
  private segmentEnds: number[] = [];
  private entries: number;
  private bytes = 0;
  private due = false;
  private erasures: Waiter[] = [];
  private erasing = new Set<Waiter>();
  private readonly raft: Raft;
  private readonly persistence: Persistence;
  private readonly effects: Effects<unknown>;

  constructor(raft: Raft, persistence: Persistence, effects: Effects<unknown>) {
    this.raft = raft;
    this.persistence = persistence;
    this.effects = effects;
    // So that a node which restarts often still trims.
    this.entries = Math.max(0, raft.appliedIndex - raft.log.base.index);
  }

  applied(entries: readonly Entry[]): void {
    const { settings, appliedIndex } = this.raft;
    this.entries += entries.length;
    for (const entry of entries) this.bytes += sizeOf(entry);
    if (this.entries < settings.retainedEntries && this.bytes < settings.retainedBytes) return;
    this.segmentEnds.push(appliedIndex);
    this.entries = 0;
    this.bytes = 0;
    this.due = true;
  }

  erase(waiter: Waiter): void {
    this.erasures.push(waiter);
  }

  /** Not to be called while the machine is being replaced. */
  flush(): void {
    if (this.syncing || (!this.due && this.erasures.length === 0)) return;
    const waiters = this.erasures.splice(0);
    for (const waiter of waiters) this.erasing.add(waiter);
    this.due = false;
    this.syncing = true;
    this.effects.syncMachine((durableIndex) => {
      this.syncing = false;
      this.trim(Math.min(durableIndex, waiters.length > 0 ? this.raft.appliedIndex : this.routineIndex()));
      for (const waiter of waiters) {
        this.persistence.afterWrite(() => this.erasing.delete(waiter) && waiter.resolve(), { erase: true });
      }
      this.effects.scheduleFlush();
    });
  }

  abandon(error: Error): void {
    for (const waiter of [...this.erasures.splice(0), ...this.erasing]) waiter.reject(error);
    this.erasing.clear();
  }

  private routineIndex(): number {
    const { leader, appliedIndex } = this.raft;
    const wanted = Math.min(this.segmentEnds.at(-2) ?? 0, leader?.replication.slowestActiveIndex() ?? appliedIndex);
    return Math.min(appliedIndex, Math.max(wanted, this.segmentEnds.at(-MAX_HELD_SEGMENTS) ?? 0));
  }

  private trim(index: number): void {
    const { log } = this.raft;
    const base = log.baseAt(index);
    if (base && index > log.base.index) {
      this.raft.mark("compacted");
      log.rebase(base);
    }
    this.segmentEnds = this.segmentEnds.filter((end) => end > log.base.index).slice(-MAX_HELD_SEGMENTS);
  }
}
