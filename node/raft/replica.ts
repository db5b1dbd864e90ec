import { TallystickError } from "../../core/errors.js";
import type { GroupStatus, NodeId } from "../cluster/group.js";
import { Administration, type Command } from "./administration.js";
import { Compaction } from "./compaction.js";
import type { Effects, Waiter } from "./effects.js";
import { invariant } from "./invariant.js";
import type { Message, SnapshotHeader } from "./messages.js";
import { Persistence } from "./persistence.js";
import { Proposals } from "./proposals.js";
import { Raft } from "./raft.js";
import { ReadBarriers } from "./read-barriers.js";
import type { Settings } from "./settings.js";
import { SnapshotInstall } from "./snapshot-install.js";
import type { Entry, StoredReplica } from "./stored.js";

export interface ReplicaOptions<Result> {
  id: NodeId;
  stored: StoredReplica;
  /** The machine's, as it was found. */
  appliedIndex: number;
  settings: Settings;
  effects: Effects<Result>;
}

/** Drives one core, and orders its effects: persist, send, apply. As deterministic as the core itself. */
export class Replica<Result> {
  readonly raft: Raft;
  private readonly effects: Effects<Result>;
  private readonly persistence: Persistence;
  private readonly proposals: Proposals<Result>;
  private readonly reads: ReadBarriers;
  private readonly administration: Administration<Result>;
  private readonly compaction: Compaction;
  private readonly install: SnapshotInstall;
  private applying = false;
  /** A follower applies up to here without waiting for more. */
  private dueIndex = 0;
  private retiring = false;

  constructor({ id, stored, appliedIndex, settings, effects }: ReplicaOptions<Result>) {
    const { random, mark } = effects;
    const raft = new Raft({ id, stored, settings, nowMs: effects.monotonicMs(), random, mark });
    raft.appliedIndex = appliedIndex;
    this.raft = raft;
    this.effects = effects;
    this.persistence = new Persistence(raft, effects);
    this.install = new SnapshotInstall(raft, this.persistence, effects);
    this.compaction = new Compaction(raft, this.persistence, effects);
    this.proposals = new Proposals(raft);
    this.reads = new ReadBarriers(raft);
    this.administration = new Administration(raft, this.proposals);
    this.prepareInput();
    raft.election.standIfAlone();
  }

  get machineIsLost(): boolean {
    return this.install.machineIsLost;
  }

  tick(): void {
    const { raft } = this;
    this.dueIndex = raft.commitIndex;
    this.persistence.tick();
    this.prepareInput();
    // A lone voter has nobody to make way for, and can still serve reads.
    if (raft.leader && this.persistence.isStuck && raft.log.membership.voters.length > 1) {
      raft.mark("stuck-disk-stepped-down");
      raft.leader.resign();
    }
    raft.tick();
    this.proposals.tick();
    this.reads.tick();
    this.administration.tick();
    this.install.tick();
  }

  receive(from: NodeId, message: Message): void {
    this.prepareInput();
    this.raft.step(from, message);
    // A heartbeat closes a timestamp, which is of no use until its index is applied.
    if (message.kind === "heartbeat" || message.kind === "commit") this.dueIndex = this.raft.commitIndex;
  }

  propose(data: Uint8Array, waiter: Waiter<Result>): void {
    this.prepareInput();
    this.proposals.propose(data, waiter);
  }

  readBarrier(waiter: Waiter): void {
    this.reads.add(waiter);
    this.effects.scheduleFlush();
  }

  administer(command: Command, waiter: Waiter): void {
    this.administration.submit(command, waiter);
    this.effects.scheduleFlush();
  }

  compact(waiter: Waiter): void {
    this.compaction.erase(waiter);
    this.effects.scheduleFlush();
  }

  rebuild(waiter: Waiter): void {
    this.install.rebuild(waiter);
    this.effects.scheduleFlush();
  }

  /** From now on this replica stands for no election. */
  retire(): void {
    this.retiring = true;
  }

  /** Fails all that waits. The replica must get no input and no callback afterwards. */
  stop(): void {
    const error = new TallystickError("Unavailable", "this replica has stopped");
    this.raft.becomeFollower(this.raft.term, undefined);
    this.raft.closedTimes.forget();
    this.proposals.abandon();
    this.reads.abandon();
    this.administration.abandon();
    this.compaction.abandon(error);
    this.install.abandon(error);
  }

  /** Reads the clock itself: the process may have been paused since its last input. */
  canReadStrong(): boolean {
    const { leader, appliedIndex, commitIndex } = this.raft;
    return leader !== undefined && appliedIndex >= commitIndex && leader.holdsLease(this.effects.monotonicMs());
  }

  canReadStale(maxStalenessMs: number): boolean {
    if (this.install.ownsMachine) return false;
    return this.raft.closedTimes.stalenessMs(this.effects.monotonicMs()) <= maxStalenessMs || this.canReadStrong();
  }

  /** For a snapshot of this replica's machine at that index, unless the log has moved past it. */
  snapshotHeader(index: number): SnapshotHeader | undefined {
    const { log, term, commitIndex } = this.raft;
    const base = this.install.ownsMachine || index > commitIndex ? undefined : log.baseAt(index);
    return base && { base, timeMs: log.timeMs, senderTerm: term };
  }

  get role(): GroupStatus["role"] {
    if (this.raft.leader) return "leader";
    if (this.raft.election.campaign) return "candidate";
    return this.raft.isVoter ? "follower" : "learner";
  }

  status(): GroupStatus {
    const { id, leader, leaderId, term, commitIndex, appliedIndex, log } = this.raft;
    const caughtUp = !this.install.ownsMachine && this.raft.isCaughtUp(this.effects.monotonicMs());
    const progress = leader && new Map([[id, { matchIndex: log.persistedIndex, active: true, caughtUp }]]);
    for (const [node, { matchIndex, active, caughtUp }] of leader?.replication.followers ?? []) {
      progress?.set(node, { matchIndex, active, caughtUp });
    }
    return {
      role: this.role,
      leader: leaderId,
      term,
      commitIndex,
      appliedIndex,
      ...log.membership,
      caughtUp,
      progress,
    };
  }

  /** Acts on all inputs since the last call, together. */
  flush(): void {
    const { raft, effects } = this;
    this.readClocks();
    this.administration.flush();
    this.proposals.flush();
    this.reads.ask();
    raft.leader?.flush();
    this.install.flush(!this.applying && !this.compaction.syncing);
    if (raft.output.messages.length > 0) {
      for (const { to, message } of raft.output.messages) effects.send(to, message);
      raft.output.messages = [];
    }
    this.persistence.flush();
    if (raft.output.loads.length > 0) this.loadForFollowers();
    if (!this.install.ownsMachine) {
      raft.closedTimes.applied(raft.appliedIndex);
      this.reads.release();
      this.apply();
      this.compaction.flush();
    } else {
      this.proposals.abandon();
      this.reads.abandon();
    }
    const replicatedIndex = raft.leader?.replication.slowestActiveIndex() ?? raft.appliedIndex;
    raft.log.release(Math.min(raft.appliedIndex, replicatedIndex), raft.settings.cacheBytes);
  }

  private prepareInput(): void {
    this.readClocks();
    this.raft.fitToLead = !this.retiring && !this.install.ownsMachine && !this.persistence.isStuck;
    this.effects.scheduleFlush();
  }

  private readClocks(): void {
    this.raft.nowMs = this.effects.monotonicMs();
    this.raft.wallMs = this.effects.wallMs();
  }

  private loadForFollowers(): void {
    const { raft, effects } = this;
    for (const { node, fromIndex, toIndex } of raft.output.loads.splice(0)) {
      raft.mark("entries-read-back");
      effects.read({ fromIndex, toIndex, maxBytes: raft.settings.messageBytes }, (entries) => {
        raft.leader?.replication.onLoaded(node, entries);
        effects.scheduleFlush();
      });
    }
  }

  /** Only what this node's own disk holds, so that the machine is never ahead of the log after a crash. */
  private apply(): void {
    const { log, appliedIndex, commitIndex, term, settings } = this.raft;
    const fromIndex = appliedIndex + 1;
    const toIndex = Math.min(commitIndex, log.persistedIndex);
    if (this.applying || fromIndex > toIndex || this.persistence.term < term) return;
    if (fromIndex > this.dueIndex && this.mayPutOffApplying()) return;
    this.applying = true;
    const cached = log.cached(fromIndex, toIndex, settings.applyBytes);
    if (cached) {
      this.applyEntries(cached);
      return;
    }
    this.effects.read({ fromIndex, toIndex, maxBytes: settings.applyBytes }, (entries) => {
      invariant(log.stillHolds(entries, fromIndex), "committed entries are read back as they were written");
      this.applyEntries(entries);
    });
  }

  private mayPutOffApplying(): boolean {
    const { settings, leader, leaderId } = this.raft;
    return !settings.followersApplyAtOnce && !leader && leaderId !== undefined && !this.reads.isWaiting;
  }

  private applyEntries(entries: Entry[]): void {
    this.effects.apply(entries, (results) => {
      this.applying = false;
      this.raft.appliedIndex += entries.length;
      this.proposals.applied(entries, results);
      this.compaction.applied(entries);
      this.effects.scheduleFlush();
    });
  }
}
