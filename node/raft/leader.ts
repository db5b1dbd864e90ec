import type { NodeId } from "../cluster/group.js";
import { hasQuorum, quorumValue } from "./membership.js";
import type { AppendResponse, HeartbeatResponse, ReadRequest } from "./messages.js";
import type { Progress } from "./progress.js";
import type { Raft } from "./raft.js";
import { Replication } from "./replication.js";
import { CHECK_QUORUM_TICKS, ELECTION_TICKS, HEARTBEAT_TICKS } from "./settings.js";
import type { Membership } from "./stored.js";

/** Requests beyond this are dropped, and their senders ask again. */
const MAX_WAITING_READS = 1024;

/** One node's leadership of one term. It is thrown away on stepping down, with every read that it had not confirmed. */
export class Leader {
  readonly replication: Replication;
  transfer: { target: NodeId; ticks: number } | undefined;
  /** The entry with which this leader opened its term. */
  private readonly firstIndex: number;
  /** Heartbeat rounds are numbered here, never by a reader: a number used twice would let an old answer confirm. */
  private round = 0;
  private roundDue = true;
  private roundTicks = 0;
  private confirmedRound = 0;
  private leaseUntilMs = Number.NEGATIVE_INFINITY;
  private leaseVoid = false;
  private reads: { from: NodeId; request: ReadRequest; round: number }[] = [];
  private readonly raft: Raft;

  constructor(raft: Raft) {
    this.raft = raft;
    this.replication = new Replication(raft);
    this.firstIndex = raft.log.lastIndex + 1;
  }

  /** Until then, the leader does not know how much its predecessors committed. */
  get hasCommitted(): boolean {
    return this.raft.commitIndex >= this.firstIndex;
  }

  get isLeaving(): boolean {
    return this.transfer !== undefined || !this.raft.isVoter;
  }

  /**
   * A second change must wait for the first. So must the first of a term: an uncommitted change of an earlier
   * leader could otherwise come back, with a quorum that does not overlap this one's.
   */
  get mayChangeMembership(): boolean {
    return this.hasCommitted && this.raft.log.membershipIndex <= this.raft.commitIndex && !this.isLeaving;
  }

  holdsLease(nowMs: number): boolean {
    return nowMs < this.leaseUntilMs && this.hasCommitted && !this.leaseVoid;
  }

  append(data: Uint8Array, membership?: Membership): number {
    const { log, term, wallMs } = this.raft;
    const index = log.lastIndex + 1;
    log.append({ index, term, timeMs: Math.max(wallMs, log.timeMs), data, membership });
    if (membership) {
      this.replication.trackMembers(index);
      // The last voter left elects itself without waiting out its promise.
      if (!this.raft.isVoter) this.leaseVoid = true;
      this.leaseUntilMs = Number.NEGATIVE_INFINITY;
      this.roundDue = true;
    }
    return index;
  }

  tick(): void {
    const { followers } = this.replication;
    for (const progress of followers.values()) {
      progress.silentTicks++;
      progress.stalledTicks++;
    }
    const inTouch = (voter: NodeId) => (followers.get(voter)?.silentTicks ?? 0) < CHECK_QUORUM_TICKS;
    if (!hasQuorum(this.raft.log.membership, inTouch)) {
      this.raft.mark("check-quorum-failed");
      this.raft.becomeFollower(this.raft.term, undefined);
      return;
    }
    if (this.transfer && ++this.transfer.ticks >= ELECTION_TICKS) {
      this.raft.mark("transfer-aborted");
      this.transfer = undefined;
    }
    if (++this.roundTicks >= HEARTBEAT_TICKS) {
      this.roundDue = true;
      // An announcement is not acknowledged, so it is repeated with each heartbeat.
      for (const progress of followers.values()) progress.announcedCommitIndex = 0;
    }
    this.replication.announceCommit();
  }

  /** Turns all that has happened since the last call into messages. */
  flush(): void {
    this.replication.replicate();
    if (this.raft.settings.followersApplyAtOnce) this.replication.announceCommit();
    if (this.roundDue) this.startRound();
  }

  onResponse(from: NodeId, response: AppendResponse | HeartbeatResponse): void {
    const progress = this.replication.followers.get(from);
    if (!progress) return;
    progress.silentTicks = 0;
    if (response.kind === "appendResponse") this.replication.onAppendResponse(progress, response);
    else this.onHeartbeatResponse(progress, response);
    if (from === this.transfer?.target) this.continueTransfer();
    if (response.kind === "appendResponse") this.advanceCommit();
  }

  advanceCommit(): void {
    const { raft } = this;
    const index = this.replication.quorumIndex();
    // An entry of an earlier term can be on a quorum and still be overwritten (figure 8 of the Raft paper).
    if (index <= raft.commitIndex || index < this.firstIndex) return;
    raft.commitIndex = index;
    this.answerReads();
    if (!raft.isVoter && raft.log.membershipIndex <= index) {
      raft.mark("removed-leader-stepped-down");
      this.resign();
    }
  }

  onReadRequest(from: NodeId, request: ReadRequest): void {
    if (this.holdsLease(this.raft.nowMs)) {
      this.raft.mark("read-by-lease");
      this.answerRead(from, request);
    } else if (this.reads.length < MAX_WAITING_READS) {
      // Only a round that starts after the request shows that this node still led when the request was made.
      this.reads.push({ from, request, round: this.round + 1 });
      this.roundDue = true;
    }
  }

  /** The voter in touch that could take over soonest. */
  successor(): NodeId | undefined {
    let best: { node: NodeId; progress: Progress } | undefined;
    for (const node of this.raft.log.membership.voters) {
      const progress = this.replication.followers.get(node);
      if (!progress?.active) continue;
      const advantage = best
        ? Number(progress.caughtUp) - Number(best.progress.caughtUp) ||
          progress.matchIndex - best.progress.matchIndex ||
          progress.answeredRound - best.progress.answeredRound
        : 1;
      if (advantage > 0) best = { node, progress };
    }
    return best?.node;
  }

  startTransfer(target: NodeId): void {
    this.transfer = { target, ticks: 0 };
    this.continueTransfer();
  }

  /** Steps down at once, and spares the group an election timeout if it can. */
  resign(): void {
    const { raft } = this;
    const successor = this.successor();
    this.replication.announceCommit();
    if (successor) raft.send(successor, { kind: "timeoutNow", term: raft.term });
    raft.becomeFollower(raft.term, undefined);
  }

  private continueTransfer(): void {
    const target = this.transfer?.target;
    if (!target || this.replication.followers.get(target)?.matchIndex !== this.raft.log.lastIndex) return;
    // For good: the message may arrive long after the transfer is given up, and its election ignores promises.
    this.leaseVoid = true;
    this.raft.send(target, { kind: "timeoutNow", term: this.raft.term });
  }

  private startRound(): void {
    const { term, nowMs, commitIndex } = this.raft;
    this.roundDue = false;
    this.roundTicks = 0;
    this.round++;
    for (const [node, progress] of this.replication.followers) {
      const { clock } = progress;
      const closes = clock && (this.holdsLease(nowMs) || (this.hasCommitted && this.confirmedRound > clock.round));
      if (closes) progress.clock = undefined;
      const closed = closes ? clock.reading : undefined;
      this.raft.send(node, { kind: "heartbeat", term, round: this.round, sentAtMs: nowMs, commitIndex, closed });
    }
    this.confirmRounds();
  }

  private onHeartbeatResponse(progress: Progress, response: HeartbeatResponse): void {
    this.replication.onHeartbeatResponse(progress, response);
    if (response.round <= progress.answeredRound) return;
    progress.answeredRound = response.round;
    // From when it was sent: the follower's promise began no earlier, however long the answer took.
    progress.answeredSentAtMs = response.sentAtMs;
    progress.leaseUntilMs = response.sentAtMs + response.leaseMs;
    progress.reportsCaughtUp = response.caughtUp;
    if (response.clock) progress.clock ??= { reading: response.clock, round: this.round };
    this.confirmRounds();
  }

  private confirmRounds(): void {
    const { raft } = this;
    const { followers } = this.replication;
    const round = quorumValue(raft.log.membership, (voter) => followers.get(voter)?.answeredRound ?? this.round);
    const sentAtMs = quorumValue(raft.log.membership, (voter) => followers.get(voter)?.answeredSentAtMs ?? raft.nowMs);
    const ownUntilMs = raft.nowMs + raft.settings.leaseMs;
    this.leaseUntilMs = quorumValue(raft.log.membership, (voter) => followers.get(voter)?.leaseUntilMs ?? ownUntilMs);
    if (round <= this.confirmedRound) return;
    this.confirmedRound = round;
    if (this.hasCommitted) raft.closedTimes.close(sentAtMs, raft.commitIndex);
    this.answerReads();
  }

  private answerReads(): void {
    if (!this.hasCommitted) return;
    while (this.reads[0] && this.reads[0].round <= this.confirmedRound) {
      this.raft.mark("read-by-round");
      this.answerRead(this.reads[0].from, this.reads[0].request);
      this.reads.shift();
    }
  }

  private answerRead(to: NodeId, { incarnation, ticket }: ReadRequest): void {
    const { raft } = this;
    const progress = this.replication.followers.get(to);
    if (progress) this.replication.announceCommitTo(to, progress);
    if (to === raft.id) raft.output.confirmedReads.push({ ticket, index: raft.commitIndex });
    else raft.send(to, { kind: "readResponse", term: raft.term, incarnation, ticket, index: raft.commitIndex });
  }
}
