import type { NodeId } from "../cluster/group.js";
import { isMember, quorumValue } from "./membership.js";
import type { AppendResponse, HeartbeatResponse } from "./messages.js";
import { Progress } from "./progress.js";
import type { Raft } from "./raft.js";
import { HEARTBEAT_TICKS } from "./settings.js";
import { type Entry, sizeOf } from "./stored.js";

/** A leader's work of copying its log to the other members, and of finding what is committed. */
export class Replication {
  readonly followers = new Map<NodeId, Progress>();
  private sessions = 0;
  private readonly raft: Raft;

  constructor(raft: Raft) {
    this.raft = raft;
    this.trackMembers(raft.log.lastIndex + 1);
  }

  trackMembers(nextIndex: number): void {
    const { membership } = this.raft.log;
    for (const node of this.followers.keys()) {
      if (!isMember(membership, node)) this.followers.delete(node);
    }
    for (const node of [...membership.voters, ...membership.learners]) {
      if (node === this.raft.id || this.followers.has(node)) continue;
      this.followers.set(node, new Progress(nextIndex, ++this.sessions));
    }
  }

  /** The least that any follower in touch has acknowledged. */
  slowestActiveIndex(): number {
    let index = this.raft.log.lastIndex;
    for (const progress of this.followers.values()) {
      if (progress.active) index = Math.min(index, progress.matchIndex);
    }
    return index;
  }

  /** The leader writes in parallel with its followers, so it counts itself only for what its own disk holds. */
  quorumIndex(): number {
    const { log, id } = this.raft;
    return quorumValue(log.membership, (voter) =>
      voter === id ? log.persistedIndex : (this.followers.get(voter)?.matchIndex ?? 0),
    );
  }

  onAppendResponse(progress: Progress, response: AppendResponse): void {
    // A member that was removed and added again may have destroyed what it once acknowledged.
    if (response.session !== progress.session) {
      this.raft.mark("late-acknowledgement-ignored");
    } else if (response.accepted) {
      progress.accepted(response.index);
    } else {
      this.raft.mark("append-rejected");
      const index = this.raft.log.lastPossibleMatch({ index: response.index, term: response.indexTerm });
      progress.probeAt(index, ++this.sessions);
    }
  }

  /** The follower is there, so if it owes an answer, a message was lost: an empty append finds out which. */
  onHeartbeatResponse(progress: Progress, response: HeartbeatResponse): void {
    const behind = Math.min(progress.matchIndex, response.lastIndex) < this.raft.log.lastIndex;
    if (behind && progress.stalledTicks >= HEARTBEAT_TICKS) progress.probeDue = true;
  }

  onLoaded(node: NodeId, entries: Entry[]): void {
    const progress = this.followers.get(node);
    if (!progress) return;
    progress.loading = false;
    if (!progress.probing && this.raft.log.stillHolds(entries, progress.nextIndex)) this.send(node, progress, entries);
  }

  /** Sends each follower what it lacks, in as few messages as fit, and as far ahead as flow control allows. */
  replicate(): void {
    const { log } = this.raft;
    for (const [node, progress] of this.followers) {
      if (progress.nextIndex <= log.base.index && !progress.probing) progress.probeAt(log.base.index, ++this.sessions);
      if (progress.probeDue) {
        progress.probeDue = false;
        progress.stalledTicks = 0;
        if (progress.probing) progress.nextIndex = Math.max(progress.nextIndex, log.base.index + 1);
        this.send(node, progress, []);
      }
      if (!progress.probing) this.sendEntries(node, progress);
    }
  }

  announceCommit(): void {
    for (const [node, progress] of this.followers) this.announceCommitTo(node, progress);
  }

  announceCommitTo(node: NodeId, progress: Progress): void {
    const { log, term, commitIndex } = this.raft;
    const index = Math.min(commitIndex, progress.nextIndex - 1);
    const indexTerm = log.termAt(index);
    if (progress.probing || index <= progress.announcedCommitIndex || indexTerm === undefined) return;
    progress.announcedCommitIndex = index;
    this.raft.send(node, { kind: "commit", term, index, indexTerm });
  }

  private sendEntries(node: NodeId, progress: Progress): void {
    const { log, settings } = this.raft;
    while (progress.nextIndex <= log.lastIndex && !progress.loading) {
      if (!progress.hasRoom(settings)) {
        this.raft.mark("flow-control-paused");
        return;
      }
      const entries = log.cached(progress.nextIndex, log.lastIndex, settings.messageBytes);
      if (entries) {
        this.send(node, progress, entries);
      } else {
        progress.loading = true;
        this.raft.output.loads.push({ node, fromIndex: progress.nextIndex, toIndex: log.firstCachedIndex - 1 });
      }
    }
  }

  private send(node: NodeId, progress: Progress, entries: Entry[]): void {
    const { log, term, commitIndex } = this.raft;
    const previousIndex = progress.nextIndex - 1;
    this.raft.send(node, {
      kind: "append",
      term,
      session: progress.session,
      previousIndex,
      previousTerm: log.termAt(previousIndex) ?? 0,
      entries,
      commitIndex,
      offersSnapshot: previousIndex === log.base.index,
    });
    if (entries.length === 0) return;
    let bytes = 0;
    for (const entry of entries) bytes += sizeOf(entry);
    progress.sent(previousIndex + entries.length, bytes);
    progress.announcedCommitIndex = Math.min(commitIndex, progress.nextIndex - 1);
  }
}
