/** Timeouts count ticks, so a process that was stalled does not blame its peers. Leases count real time. */
export const ELECTION_TICKS = 20;
export const HEARTBEAT_TICKS = 2;
export const CHECK_QUORUM_TICKS = 30;
export const STUCK_DISK_TICKS = 3 * ELECTION_TICKS;

/** How far a monotonic clock may run fast or slow before leases stop being safe. */
export const MAX_CLOCK_DRIFT = 0.1;

/**
 * No lease rests on a longer promise than this, and a starting node promises at least this much. So a node may be
 * restarted with any election timeout, whatever it had promised under the last.
 */
export const LONGEST_LEASED_PROMISE_MS = 900;

export interface Settings {
  tickMs: number;
  /** How long after hearing from a leader a node helps elect no other. */
  promiseMs: number;
  /** How long after sending a heartbeat that this node answered a leader may count on its promise. */
  leaseMs: number;
  /** A replica that has applied all that was committed this long ago is caught up. */
  caughtUpMs: number;
  /**
   * If not, a commit gets no message of its own before the next tick, and a follower that no read is waiting on applies
   * a tick's entries together. Neither delays an acknowledgement, which needs only the followers' disks.
   */
  followersApplyAtOnce: boolean;
  messageBytes: number;
  inflightMessages: number;
  inflightBytes: number;
  applyBytes: number;
  cacheBytes: number;
  pendingProposals: number;
  pendingProposalBytes: number;
  pendingReads: number;
  retainedEntries: number;
  retainedBytes: number;
}

const MIB = 1024 * 1024;

export function settingsFor(electionTimeoutMs: number): Settings {
  // Shorter than the timeout, so that the first node to miss the leader finds the others free to vote.
  const promiseMs = 0.9 * electionTimeoutMs;
  return {
    tickMs: electionTimeoutMs / ELECTION_TICKS,
    promiseMs,
    leaseMs: (Math.min(promiseMs, LONGEST_LEASED_PROMISE_MS) * (1 - MAX_CLOCK_DRIFT)) / (1 + MAX_CLOCK_DRIFT),
    caughtUpMs: 2 * electionTimeoutMs,
    followersApplyAtOnce: true,
    messageBytes: MIB,
    inflightMessages: 256,
    inflightBytes: 4 * MIB,
    applyBytes: MIB,
    cacheBytes: 8 * MIB,
    pendingProposals: 10_000,
    pendingProposalBytes: 64 * MIB,
    pendingReads: 100_000,
    retainedEntries: 10_000,
    retainedBytes: 32 * MIB,
  };
}
