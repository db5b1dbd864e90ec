import type { ClockReading } from "./messages.js";
import { ELECTION_TICKS, type Settings } from "./settings.js";

/** What a leader knows of one follower. */
export class Progress {
  matchIndex = 0;
  nextIndex: number;
  session: number;
  /** While probing, the leader looks for the point where the logs match, and sends no entries. */
  probing = false;
  probeDue = false;
  /** Whether entries for this follower are being read from the disk. */
  loading = false;
  announcedCommitIndex = 0;
  /** Starts at zero, which gives a new member a grace period from check-quorum. */
  silentTicks = 0;
  /** Ticks since the follower last acknowledged an append, or was last asked to. */
  stalledTicks = 0;
  answeredRound = 0;
  /** When the leader sent the newest heartbeat that this follower has answered. */
  answeredSentAtMs = Number.NEGATIVE_INFINITY;
  /** Until when this follower's promise supports a lease. */
  leaseUntilMs = Number.NEGATIVE_INFINITY;
  /** To be echoed as a closed timestamp, and the round that was current when it arrived. */
  clock: { reading: ClockReading; round: number } | undefined;
  reportsCaughtUp = false;
  private inflight: { lastIndex: number; bytes: number }[] = [];
  private inflightBytes = 0;

  constructor(nextIndex: number, session: number) {
    this.nextIndex = nextIndex;
    this.session = session;
  }

  get active(): boolean {
    return (this.answeredRound > 0 || this.matchIndex > 0) && this.silentTicks < ELECTION_TICKS;
  }

  get caughtUp(): boolean {
    return this.active && this.reportsCaughtUp && !this.probing;
  }

  hasRoom(settings: Settings): boolean {
    return this.inflight.length < settings.inflightMessages && this.inflightBytes < settings.inflightBytes;
  }

  sent(lastIndex: number, bytes: number): void {
    if (this.inflight.length === 0) this.stalledTicks = 0;
    this.inflight.push({ lastIndex, bytes });
    this.inflightBytes += bytes;
    this.nextIndex = lastIndex + 1;
  }

  accepted(index: number): void {
    this.stalledTicks = 0;
    this.matchIndex = Math.max(this.matchIndex, index);
    this.nextIndex = Math.max(this.nextIndex, index + 1);
    if (this.nextIndex === this.matchIndex + 1) this.probing = false;
    while (this.inflight[0] && this.inflight[0].lastIndex <= index) {
      this.inflightBytes -= this.inflight[0].bytes;
      this.inflight.shift();
    }
  }

  /** Gives up on all that is in flight. The new session keeps answers to it from being taken for news. */
  probeAt(index: number, session: number): void {
    this.session = session;
    this.probing = true;
    this.probeDue = true;
    this.matchIndex = Math.min(this.matchIndex, index);
    this.nextIndex = index + 1;
    this.inflight = [];
    this.inflightBytes = 0;
  }
}
