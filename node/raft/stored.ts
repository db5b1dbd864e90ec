import type { NodeId } from "../cluster/group.js";

export interface Membership {
  voters: NodeId[];
  learners: NodeId[];
}

export interface Position {
  index: number;
  term: number;
}

export interface Entry extends Position {
  timeMs: number;
  data: Uint8Array;
  /** In force from the moment the entry is in a log, committed or not. */
  membership?: Membership | undefined;
}

/** The last entry that a log no longer holds, and the membership in force there. */
export interface LogBase extends Position {
  membership: Membership;
}

/** All that a replica keeps on disk besides its entries. */
export interface DurableState {
  term: number;
  vote: NodeId | undefined;
  /** May lag: it only saves waiting for a leader after a restart. */
  commitIndex: number;
  /** No entry of the log is stamped later. */
  timeMs: number;
  base: LogBase;
  /** Written before the machine is restored, so that a restart can tell where a restored machine stands. */
  incomingSnapshot: LogBase | undefined;
  /** Where the log ended when this node last destroyed its replica. It never backs a candidate with less. */
  forgotten: Position;
}

/** What is read at a restart. The entries themselves stay on disk. */
export interface StoredReplica {
  state: DurableState;
  lastIndex: number;
  /** The first entry of each term after the base. */
  termStarts: Position[];
  membershipChanges: { index: number; membership: Membership }[];
}

/** One atomic write: `entries` replace everything from `fromIndex` on. */
export interface LogWrite {
  state: DurableState;
  fromIndex: number;
  entries: Entry[];
  /** Whether the bytes of entries up to the base must be gone from the disk before the write completes. */
  erase: boolean;
}

export const NO_DATA = new Uint8Array(0);

/** What an entry costs in memory beyond its data, roughly. */
const ENTRY_OVERHEAD_BYTES = 64;

export function sizeOf(entry: Pick<Entry, "data">): number {
  return entry.data.length + ENTRY_OVERHEAD_BYTES;
}

export function emptyReplica(): StoredReplica {
  const state: DurableState = {
    term: 0,
    vote: undefined,
    commitIndex: 0,
    timeMs: 0,
    base: { index: 0, term: 0, membership: { voters: [], learners: [] } },
    incomingSnapshot: undefined,
    forgotten: { index: 0, term: 0 },
  };
  return { state, lastIndex: 0, termStarts: [], membershipChanges: [] };
}

export function isAtLeast(position: Position, other: Position): boolean {
  return position.term > other.term || (position.term === other.term && position.index >= other.index);
}

/**
 * What remains of a destroyed replica. Were it to forget its vote or how much it had acknowledged, then after being
 * added again it could help elect a node that still goes by a membership of long ago.
 */
export function tombstoneOf({ state, lastIndex, termStarts }: StoredReplica): DurableState {
  const last = { index: lastIndex, term: termStarts.at(-1)?.term ?? state.base.term };
  const forgotten = isAtLeast(last, state.forgotten) ? last : state.forgotten;
  return { ...emptyReplica().state, term: state.term, vote: state.vote, forgotten };
}

/** Makes `node` the only member, and commits all that its log holds. Founds a group, or recovers one. */
export function soleVoterWrite({ state, lastIndex }: StoredReplica, node: NodeId, term: number): LogWrite {
  const index = lastIndex + 1;
  const membership = { voters: [node], learners: [] };
  return {
    state: { ...state, term, vote: node, commitIndex: index, forgotten: { index: 0, term: 0 } },
    fromIndex: index,
    entries: [{ index, term, timeMs: state.timeMs, data: NO_DATA, membership }],
    erase: false,
  };
}

/** The first write of a new group, whose machine already holds the effects of `afterIndex` entries. */
export function foundingWrite(node: NodeId, afterIndex: number): LogWrite {
  const replica = emptyReplica();
  replica.lastIndex = afterIndex;
  if (afterIndex > 0) replica.state.base = { index: afterIndex, term: 1, membership: { voters: [node], learners: [] } };
  return soleVoterWrite(replica, node, 1);
}
