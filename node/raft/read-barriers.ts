import { TallystickError } from "../../core/errors.js";
import { NotLeaderError } from "../cluster/group.js";
import type { Waiter } from "./effects.js";
import type { Raft } from "./raft.js";
import { ELECTION_TICKS } from "./settings.js";

const RESEND_TICKS = 4;
const GIVE_UP_TICKS = 5 * ELECTION_TICKS;
const RETRY_AFTER_MS = 100;

/** The reads of one turn, which share one question to the leader. */
interface Batch {
  ticket: number;
  /** Known once the leader has answered. */
  index: number | undefined;
  ticks: number;
  waiters: Waiter[];
}

/** Reads that wait, first for the leader to name an index, then for this replica to apply it. */
export class ReadBarriers {
  private fresh: Waiter[] = [];
  private batches: Batch[] = [];
  private count = 0;
  private ticket = 0;
  private resendDue = false;
  private readonly raft: Raft;

  constructor(raft: Raft) {
    this.raft = raft;
  }

  get isWaiting(): boolean {
    return this.count > 0;
  }

  add(waiter: Waiter): void {
    if (this.count >= this.raft.settings.pendingReads) {
      const message = "too many reads are waiting for the leader; retry shortly";
      waiter.reject(new TallystickError("RateLimited", message, { retryAfterMs: RETRY_AFTER_MS }));
      return;
    }
    this.count++;
    this.fresh.push(waiter);
  }

  tick(): void {
    if (this.batches.length === 0) return;
    for (const batch of this.batches) {
      if (++batch.ticks % RESEND_TICKS === 0 && batch.index === undefined) this.resendDue = true;
    }
    const message = "this replica could not catch up with the leader in time; retry, or ask another node";
    this.settle(
      (batch) => batch.ticks >= GIVE_UP_TICKS,
      (waiter) => waiter.reject(new TallystickError("Unavailable", message)),
    );
  }

  ask(): void {
    if (this.fresh.length > 0) {
      this.batches.push({ ticket: ++this.ticket, index: undefined, ticks: 0, waiters: this.fresh });
      this.fresh = [];
    } else if (!this.resendDue) {
      return;
    }
    this.resendDue = false;
    this.raft.requestRead(this.ticket);
  }

  release(): void {
    const { raft } = this;
    // A ticket was first asked about after every batch up to it was formed, so its answer serves them all.
    for (const { ticket, index } of raft.output.confirmedReads) {
      for (const batch of this.batches) {
        if (batch.ticket <= ticket) batch.index ??= index;
      }
    }
    if (raft.output.confirmedReads.length > 0) raft.output.confirmedReads = [];
    if (this.batches.length === 0) return;
    this.settle(
      (batch) => batch.index !== undefined && batch.index <= raft.appliedIndex,
      (waiter) => waiter.resolve(),
    );
    if (raft.leaderId === undefined)
      this.redirect((batch) => batch.index === undefined || batch.index > raft.commitIndex);
  }

  abandon(): void {
    this.raft.output.confirmedReads = [];
    this.count -= this.fresh.length;
    for (const waiter of this.fresh.splice(0)) waiter.reject(new NotLeaderError(undefined));
    this.redirect(() => true);
  }

  private redirect(applies: (batch: Batch) => boolean): void {
    this.settle(applies, (waiter) => waiter.reject(new NotLeaderError(undefined)));
  }

  private settle(applies: (batch: Batch) => boolean, outcome: (waiter: Waiter) => void): void {
    if (!this.batches.some(applies)) return;
    const settled = this.batches.filter(applies);
    this.batches = this.batches.filter((batch) => !applies(batch));
    for (const { waiters } of settled) {
      this.count -= waiters.length;
      for (const waiter of waiters) outcome(waiter);
    }
  }
}
