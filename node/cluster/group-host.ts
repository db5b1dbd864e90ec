import type { LogStore } from "../storage/log-store.js";
import type { Group, GroupId, NodeId, StateMachine } from "./group.js";
import type { Peers } from "./peers.js";

export interface GroupHostOptions {
  log: LogStore;
  peers: Peers;
  /** How long followers wait for a silent leader; 1,000 by default. */
  electionTimeoutMs?: number | undefined;
  /** How many applied entries a log keeps for followers that lag; 10,000 by default, and at most 64 MiB. */
  retainedEntries?: number | undefined;
  /** A write to the log failed, or `apply` or `sync` rejected. Every group has stopped; the process must exit. */
  onFatal(error: Error): void;
  /** For the node's log. Holds no tenant text. */
  onEvent?(event: GroupEvent): void;
}

export type GroupEvent =
  | { kind: "leader-changed"; group: GroupId; leader: NodeId | undefined; term: number }
  | { kind: "snapshot-installed"; group: GroupId; from: NodeId; index: number }
  | { kind: "snapshot-failed"; group: GroupId; from: NodeId };

export interface GroupOptions {
  /** Whether messages and snapshots pass only between nodes of this node's region: true for shards. */
  regional: boolean;
}

/** Totals since the node started. */
export interface HostCounters {
  elections: number;
  leaderChanges: number;
  proposals: number;
  proposalsRefused: number;
  snapshotsSent: number;
  snapshotsInstalled: number;
  logSyncs: number;
  logSyncSeconds: number;
  logBytes: number;
}

/** Runs this node's replicas of all its Raft groups. */
export interface GroupHost {
  /** The groups of which the log holds a replica, open or not. */
  stored(): GroupId[];
  get(id: GroupId): Group | undefined;
  /**
   * Starts a new group whose only voter is this node, and resolves once it leads. Its log starts after
   * `machine.appliedIndex`, which is not zero when restoring a backup. Conflict if the group is stored already.
   */
  found<Result>(id: GroupId, machine: StateMachine<Result>, options: GroupOptions): Promise<Group<Result>>;
  /**
   * Reopens a stored replica, or else makes an empty one that waits for a leader. Resolves once all that is known to
   * be committed is applied. A machine that has lost state which the log no longer holds is rebuilt from the leader.
   */
  open<Result>(id: GroupId, machine: StateMachine<Result>, options: GroupOptions): Promise<Group<Result>>;
  /** Stops a replica and erases its log. Its machine is not called again once this resolves. */
  destroy(id: GroupId): Promise<void>;
  /** Hands over every leadership, and seeks none from then on. Replicas go on following. Never rejects. */
  handOver(): Promise<void>;
  /** Hands over, stops every replica, syncs the machines and closes the log. Close machines and peers afterwards. */
  close(): Promise<void>;
  counters(): HostCounters;
}
