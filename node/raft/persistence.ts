import type { Effects } from "./effects.js";
import type { Envelope } from "./messages.js";
import type { Raft } from "./raft.js";
import { STUCK_DISK_TICKS } from "./settings.js";
import type { DurableState } from "./stored.js";

/** What must wait for one write. */
interface Dependents {
  messages: Envelope[];
  callbacks: (() => void)[];
}

/** Writes the core's state, one write at a time, and holds back whatever vouches for it until it is durable. */
export class Persistence {
  /** The newest term that is on the disk. */
  term: number;
  private issued: DurableState;
  private inFlight: Dependents | undefined;
  private next: Dependents = { messages: [], callbacks: [] };
  private ticksSinceIssue = 0;
  private erase = false;
  private readonly raft: Raft;
  private readonly effects: Effects<unknown>;

  constructor(raft: Raft, effects: Effects<unknown>) {
    this.raft = raft;
    this.effects = effects;
    this.issued = raft.durableState();
    this.term = raft.term;
  }

  get isStuck(): boolean {
    return this.inFlight !== undefined && this.ticksSinceIssue >= STUCK_DISK_TICKS;
  }

  /** Calls back once the state as it is now is on the disk. */
  afterWrite(callback: () => void, { erase }: { erase: boolean }): void {
    this.next.callbacks.push(callback);
    this.erase ||= erase;
  }

  tick(): void {
    this.ticksSinceIssue++;
  }

  flush(): void {
    const { output } = this.raft;
    const dirty = this.isDirty();
    if (output.messagesOncePersisted.length > 0) {
      const held = dirty ? this.next : this.inFlight;
      for (const envelope of output.messagesOncePersisted.splice(0)) {
        if (held) hold(held.messages, envelope);
        else this.deliver(envelope);
      }
    }
    // The commit index rides along with other writes, and gets one of its own only when the log is idle.
    const commitIsDue = this.raft.commitIndex > this.issued.commitIndex && this.ticksSinceIssue > 1;
    if (!this.inFlight && (dirty || commitIsDue)) this.write();
  }

  private isDirty(): boolean {
    const { raft, issued, next } = this;
    return (
      raft.log.hasUnwritten ||
      raft.term !== issued.term ||
      raft.vote !== issued.vote ||
      raft.log.base !== issued.base ||
      raft.incomingSnapshot !== issued.incomingSnapshot ||
      next.messages.length > 0 ||
      next.callbacks.length > 0
    );
  }

  private write(): void {
    const { raft, erase } = this;
    const dependents = this.next;
    const state = raft.durableState();
    const { fromIndex, entries } = raft.log.takeUnwritten();
    this.issued = state;
    this.inFlight = dependents;
    this.next = { messages: [], callbacks: [] };
    this.ticksSinceIssue = 0;
    this.erase = false;
    this.effects.write({ state, fromIndex, entries, erase }, () => {
      this.inFlight = undefined;
      this.term = state.term;
      raft.log.written(fromIndex + entries.length - 1);
      raft.leader?.advanceCommit();
      for (const envelope of dependents.messages) this.deliver(envelope);
      for (const callback of dependents.callbacks) callback();
      this.effects.scheduleFlush();
    });
  }

  private deliver({ to, message }: Envelope): void {
    if (to !== this.raft.id) {
      this.effects.send(to, message);
      return;
    }
    this.raft.step(to, message);
    this.effects.scheduleFlush();
  }
}

/** An acknowledgement covers the ones before it, which also bounds what a stuck disk can pile up. */
function hold(messages: Envelope[], envelope: Envelope): void {
  const last = messages[messages.length - 1]?.message;
  const { message } = envelope;
  if (last?.kind !== "appendResponse" || message.kind !== "appendResponse") messages.push(envelope);
  else if (last.term !== message.term || last.session !== message.session) messages.push(envelope);
  else if (message.index > last.index) messages[messages.length - 1] = envelope;
}
