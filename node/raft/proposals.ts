import { TallystickError } from "../../core/errors.js";
import { NotLeaderError } from "../cluster/group.js";
import type { Waiter } from "./effects.js";
import type { Raft } from "./raft.js";
import { ELECTION_TICKS } from "./settings.js";
import type { Entry, Membership } from "./stored.js";

const RETRY_AFTER_MS = 100;
/** How long a deposed leader waits to learn what became of its entries. */
const OUTCOME_TICKS = 2 * ELECTION_TICKS;

interface Appended<Result> {
  term: number;
  bytes: number;
  waiter: Waiter<Result>;
}

/** Proposals from the moment they are taken until their fate is known. Bounded in number and in bytes. */
export class Proposals<Result> {
  /** By index, in ascending order. */
  private readonly appended = new Map<number, Appended<Result>>();
  /** Taken during a handover, to be appended if it fails, or sent on to the new leader. */
  private held: { data: Uint8Array; waiter: Waiter<Result> }[] = [];
  private bytes = 0;
  private deposedTicks = 0;
  private readonly raft: Raft;

  constructor(raft: Raft) {
    this.raft = raft;
  }

  propose(data: Uint8Array, waiter: Waiter<Result>): void {
    const { leader, leaderId, settings } = this.raft;
    if (!leader) {
      waiter.reject(new NotLeaderError(leaderId));
    } else if (
      this.appended.size + this.held.length >= settings.pendingProposals ||
      this.bytes + data.length > settings.pendingProposalBytes
    ) {
      const message = "too many writes are waiting to be committed; retry shortly";
      waiter.reject(new TallystickError("RateLimited", message, { retryAfterMs: RETRY_AFTER_MS }));
    } else if (leader.isLeaving || this.held.length > 0) {
      this.bytes += data.length;
      this.held.push({ data, waiter });
    } else {
      this.append(data, undefined, waiter);
    }
  }

  append(data: Uint8Array, membership: Membership | undefined, waiter: Waiter<Result>): void {
    const { leader, leaderId, term } = this.raft;
    if (!leader) {
      waiter.reject(new NotLeaderError(leaderId));
      return;
    }
    const index = leader.append(data, membership);
    // Left from an earlier term of this node's. Another node may yet commit one, so their fate is unknown.
    if (this.appended.has(index)) this.abandonAppended();
    this.bytes += data.length;
    this.appended.set(index, { term, bytes: data.length, waiter });
  }

  flush(): void {
    const { leader, leaderId } = this.raft;
    if (leader) this.deposedTicks = 0;
    if (this.held.length === 0 || leader?.isLeaving) return;
    // A voter is about to hear who took over. A removed leader never will.
    if (leaderId === undefined && this.raft.isVoter) return;
    for (const { data, waiter } of this.takeHeld()) this.append(data, undefined, waiter);
  }

  tick(): void {
    if (!this.raft.leader && ++this.deposedTicks >= OUTCOME_TICKS) this.abandon();
  }

  applied(entries: readonly Entry[], results: readonly Result[]): void {
    const first = entries[0];
    const last = entries[entries.length - 1];
    if (!first || !last) return;
    for (const [index, { term, bytes, waiter }] of this.appended) {
      // Terms never fall along a log, so nothing of an earlier term can follow what was just applied.
      if (index > last.index && term >= last.term) break;
      this.appended.delete(index);
      this.bytes -= bytes;
      if (entries[index - first.index]?.term === term) {
        waiter.resolve(results[index - first.index] as Result);
      } else {
        this.raft.mark("proposal-superseded");
        waiter.reject(new NotLeaderError(this.raft.leaderId));
      }
    }
  }

  abandon(): void {
    for (const { waiter } of this.takeHeld()) waiter.reject(new NotLeaderError(undefined));
    this.abandonAppended();
  }

  private abandonAppended(): void {
    for (const { bytes, waiter } of this.appended.values()) {
      this.bytes -= bytes;
      const message = "the leader changed, and the write may or may not have been made; retry with the same request id";
      waiter.reject(new TallystickError("Unavailable", message));
    }
    this.appended.clear();
  }

  private takeHeld(): Proposals<Result>["held"] {
    for (const { data } of this.held) this.bytes -= data.length;
    return this.held.splice(0);
  }
}
