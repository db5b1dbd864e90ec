/** Random, made once for each data directory. */
export type NodeId = string;

/** `DIRECTORY_GROUP`, or the id of a shard. */
export type GroupId = string;
export const DIRECTORY_GROUP: GroupId = "directory";

export interface CommittedEntry {
  index: number;
  /** Stamped by the leader. It never goes backwards in one log. */
  timeMs: number;
  /** Empty for entries that only concern Raft. */
  data: Uint8Array;
}

/** What a Raft group replicates. The group calls `apply` and `restore` in order, and never both at once. */
export interface StateMachine<Result = unknown> {
  /** The last entry whose effects are visible to reads. */
  readonly appliedIndex: number;
  /** Deterministic; one result for each entry. A rejection stops the node. */
  apply(entries: readonly CommittedEntry[]): Promise<Result[]>;
  /** Makes applied state durable, and returns the index up to which the log may then be trimmed. */
  sync(): Promise<number>;
  /** A consistent copy of the state, read while applying goes on. The reader always calls `release`. */
  snapshot(): Promise<{ index: number; chunks: AsyncIterable<Uint8Array>; release(): Promise<void> }>;
  /** Replaces the state, all or nothing, and is durable when it resolves. A rebuild may go back to a lower index. */
  restore(index: number, chunks: AsyncIterable<Uint8Array>): Promise<void>;
}

export interface GroupStatus {
  role: "leader" | "candidate" | "follower" | "learner";
  leader: NodeId | undefined;
  term: number;
  commitIndex: number;
  appliedIndex: number;
  voters: readonly NodeId[];
  learners: readonly NodeId[];
  /** Whether this replica is a member, hears from a leader, and has applied about all that the leader committed. */
  caughtUp: boolean;
  /** On the leader only. */
  progress: ReadonlyMap<NodeId, { matchIndex: number; active: boolean; caughtUp: boolean }> | undefined;
}

/** The call was not acted on, and never will be: it is safe to send it elsewhere. */
export class NotLeaderError extends Error {
  readonly leader: NodeId | undefined;

  constructor(leader: NodeId | undefined) {
    super("this node does not lead the group");
    this.leader = leader;
  }
}

/** This node's replica of one Raft group. Calls meant for the leader reject with `NotLeaderError` elsewhere. */
export interface Group<Result = unknown> {
  readonly id: GroupId;
  /** Cheap enough to read for each request. */
  readonly leader: NodeId | undefined;
  status(): GroupStatus;
  /** Resolves once the entry is applied here. Unavailable means that the outcome is unknown; RateLimited, not taken. */
  propose(data: Uint8Array): Promise<Result>;
  /** Whether, at this very moment, the lease holds and every write acknowledged anywhere is applied here. */
  canReadStrong(): boolean;
  /** Resolves once every write acknowledged before the call is applied here, by lease or by ReadIndex. */
  readBarrier(): Promise<void>;
  /** Whether this replica, in any role, has applied everything that was committed more than that long ago. */
  canReadStale(maxStalenessMs: number): boolean;
  /** Changes resolve once applied, are made one at a time, and succeed if already made. Conflict says why not. */
  addLearner(node: NodeId): Promise<void>;
  promote(node: NodeId): Promise<void>;
  remove(node: NodeId): Promise<void>;
  /** Without a target, hands over to the voter that is furthest along. */
  transferLeadership(target?: NodeId): Promise<void>;
  /** Syncs the machine, then erases from this replica's log, bytes and all, whatever it had applied. */
  compact(): Promise<void>;
  /** Replaces this replica's state by a snapshot from the leader, handing over first if it leads. */
  rebuild(): Promise<void>;
  /** Calls back when the role, the leader or the membership changes. Returns a function that stops it. */
  onChange(listener: () => void): () => void;
}
