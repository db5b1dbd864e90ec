import { TallystickError } from "../../core/errors.js";
import type { NodeId } from "../cluster/group.js";
import type { Effects, IncomingSnapshot, Waiter } from "./effects.js";
import type { Persistence } from "./persistence.js";
import type { Raft } from "./raft.js";
import { ELECTION_TICKS } from "./settings.js";

type Stage =
  { name: "idle" | "fetching" } | { name: "arrived" | "recording" | "restoring"; snapshot: IncomingSnapshot };

const RETRY_TICKS = ELECTION_TICKS / 2;

/**
 * Replaces the machine's state by the leader's, one snapshot at a time. The order is what survives a crash: note the
 * snapshot's position in the log, restore the machine durably, and only then let go of the entries that it covers.
 */
export class SnapshotInstall {
  /** The log cannot bring the machine up to date, as when its files were lost. */
  machineIsLost: boolean;
  private stage: Stage = { name: "idle" };
  private pauseTicks = 0;
  private waiters: Waiter[] = [];
  private readonly raft: Raft;
  private readonly persistence: Persistence;
  private readonly effects: Effects<unknown>;

  constructor(raft: Raft, persistence: Persistence, effects: Effects<unknown>) {
    this.raft = raft;
    this.persistence = persistence;
    this.effects = effects;
    const { incomingSnapshot, log, appliedIndex } = raft;
    if (incomingSnapshot && appliedIndex >= incomingSnapshot.index) {
      raft.mark("snapshot-completed-at-restart");
      raft.installSnapshot(incomingSnapshot);
    }
    raft.incomingSnapshot = undefined;
    this.machineIsLost = appliedIndex < log.base.index || appliedIndex > log.lastIndex;
    if (this.machineIsLost) raft.appliedIndex = 0;
    raft.commitIndex = Math.max(raft.commitIndex, raft.appliedIndex);
  }

  /** While it does, nothing is applied, trimmed or read. */
  get ownsMachine(): boolean {
    return this.machineIsLost || "snapshot" in this.stage;
  }

  rebuild(waiter: Waiter): void {
    const { leader, leaderId } = this.raft;
    if (!leader && leaderId) this.waiters.push(waiter);
    else waiter.reject(new TallystickError("Unavailable", "no other node leads this group, so none can rebuild it"));
  }

  tick(): void {
    this.pauseTicks--;
  }

  flush(machineIsIdle: boolean): void {
    const { raft, stage } = this;
    const offeredBy = raft.output.snapshotOfferedBy;
    raft.output.snapshotOfferedBy = undefined;
    if (stage.name === "idle" && this.pauseTicks <= 0) {
      const source = offeredBy ?? (this.machineIsLost || this.waiters.length > 0 ? raft.leaderId : undefined);
      if (source && source !== raft.id) this.fetch(source);
      else if (this.waiters.length > 0) this.fail();
    } else if (stage.name === "arrived" && machineIsIdle) {
      this.record(stage.snapshot);
    }
  }

  abandon(error: Error): void {
    if (this.stage.name === "arrived" || this.stage.name === "recording") this.stage.snapshot.cancel();
    for (const waiter of this.waiters.splice(0)) waiter.reject(error);
  }

  private fetch(source: NodeId): void {
    this.stage = { name: "fetching" };
    this.effects.fetchSnapshot(source, (snapshot) => {
      if (snapshot) this.stage = { name: "arrived", snapshot };
      else this.fail();
      this.effects.scheduleFlush();
    });
  }

  private record(snapshot: IncomingSnapshot): void {
    const { raft } = this;
    const { base, senderTerm, timeMs } = snapshot.header;
    // Otherwise this node could tell a deposed leader that their logs match up to the snapshot.
    if (senderTerm > raft.term) raft.becomeFollower(senderTerm, undefined);
    if (base.index < raft.log.base.index || raft.leader) {
      snapshot.cancel();
      this.fail();
      return;
    }
    raft.election.campaign = undefined;
    raft.log.timeMs = Math.max(raft.log.timeMs, timeMs);
    raft.incomingSnapshot = base;
    this.stage = { name: "recording", snapshot };
    this.persistence.afterWrite(() => this.restore(snapshot), { erase: false });
  }

  private restore(snapshot: IncomingSnapshot): void {
    const { raft } = this;
    const { base } = snapshot.header;
    this.stage = { name: "restoring", snapshot };
    snapshot.restore((restored) => {
      raft.incomingSnapshot = undefined;
      if (restored) {
        raft.installSnapshot(base);
        raft.appliedIndex = base.index;
        raft.closedTimes.forget();
        this.machineIsLost = false;
        this.stage = { name: "idle" };
        for (const waiter of this.waiters.splice(0)) waiter.resolve();
      } else {
        this.fail();
      }
      this.effects.scheduleFlush();
    });
  }

  private fail(): void {
    this.stage = { name: "idle" };
    this.pauseTicks = RETRY_TICKS;
    if (this.waiters.length === 0) return;
    this.abandon(new TallystickError("Unavailable", "the leader did not send a usable snapshot; try again"));
  }
}
