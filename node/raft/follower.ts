import type { NodeId } from "../cluster/group.js";
import { invariant } from "./invariant.js";
import type { Append, Commit, Heartbeat } from "./messages.js";
import type { Raft } from "./raft.js";

export function onAppend(raft: Raft, leader: NodeId, append: Append): void {
  const { log, term } = raft;
  const { session, previousIndex, previousTerm, entries } = append;
  // What lies before the base is committed, so it matches any leader's log.
  if (previousIndex >= log.base.index && log.termAt(previousIndex) !== previousTerm) {
    reject(raft, leader, append);
    return;
  }
  for (const entry of entries) {
    if (entry.index <= log.base.index || log.termAt(entry.index) === entry.term) continue;
    invariant(entry.index > raft.commitIndex, "a committed entry is never overwritten");
    if (entry.index <= log.lastIndex) log.truncateFrom(entry.index);
    log.append(entry);
  }
  // Whatever this log holds beyond the message may be left over from another leader.
  const index = Math.max(previousIndex + entries.length, log.base.index);
  raft.commitIndex = Math.max(raft.commitIndex, Math.min(append.commitIndex, index));
  raft.sendOncePersisted(leader, { kind: "appendResponse", term, session, accepted: true, index, indexTerm: 0 });
}

function reject(raft: Raft, leader: NodeId, { session, previousIndex, previousTerm, offersSnapshot }: Append): void {
  const { log, term } = raft;
  invariant(previousIndex > raft.commitIndex, "a leader holds every committed entry");
  if (offersSnapshot) {
    raft.output.snapshotOfferedBy = leader;
    return;
  }
  const index = log.lastPossibleMatch({ index: previousIndex - 1, term: previousTerm });
  raft.send(leader, {
    kind: "appendResponse",
    term,
    session,
    accepted: false,
    index,
    indexTerm: log.termAt(index) ?? 0,
  });
}

export function onCommit(raft: Raft, { index, indexTerm }: Commit): void {
  if (index > raft.commitIndex && raft.log.termAt(index) === indexTerm) raft.commitIndex = index;
}

/** Answered without waiting for the disk: it vouches for no entry, and a restart renews the promise. */
export function onHeartbeat(raft: Raft, leader: NodeId, { round, sentAtMs, commitIndex, closed }: Heartbeat): void {
  const { term, incarnation, nowMs } = raft;
  if (closed?.incarnation === incarnation) raft.closedTimes.close(closed.atMs, commitIndex);
  raft.closedTimes.applied(raft.appliedIndex);
  raft.send(leader, {
    kind: "heartbeatResponse",
    term,
    round,
    sentAtMs,
    clock: { incarnation, atMs: nowMs },
    leaseMs: raft.settings.leaseMs,
    caughtUp: raft.fitToLead && raft.isCaughtUp(nowMs),
    lastIndex: raft.log.lastIndex,
  });
}
