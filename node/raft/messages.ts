import type { NodeId } from "../cluster/group.js";
import type { Entry, LogBase } from "./stored.js";

export interface VoteRequest {
  kind: "voteRequest";
  /** For a pre-vote, the term that the sender would enter. */
  term: number;
  preVote: boolean;
  /** The leader asked for this election, so promises made to it no longer bind. */
  transfer: boolean;
  lastIndex: number;
  lastTerm: number;
}

export interface VoteResponse {
  kind: "voteResponse";
  term: number;
  preVote: boolean;
  granted: boolean;
}

export interface Append {
  kind: "append";
  term: number;
  /** Echoed, so that the leader can tell answers to what it has since given up on. */
  session: number;
  previousIndex: number;
  previousTerm: number;
  entries: Entry[];
  commitIndex: number;
  /** The leader holds nothing earlier: a follower that does not match must fetch a snapshot. */
  offersSnapshot: boolean;
}

export interface AppendResponse {
  kind: "appendResponse";
  term: number;
  session: number;
  accepted: boolean;
  /** If accepted, the logs match up to here, durably. If not, they match no further than here. */
  index: number;
  /** The follower's term at that index, when not accepted. */
  indexTerm: number;
}

/** A reading of one process's monotonic clock. It means nothing to any other process. */
export interface ClockReading {
  incarnation: number;
  atMs: number;
}

export interface Heartbeat {
  kind: "heartbeat";
  term: number;
  round: number;
  sentAtMs: number;
  commitIndex: number;
  /** The closed timestamp: whatever was committed before this reading of the follower's is within `commitIndex`. */
  closed?: ClockReading | undefined;
}

export interface HeartbeatResponse {
  kind: "heartbeatResponse";
  term: number;
  round: number;
  sentAtMs: number;
  clock?: ClockReading | undefined;
  /** Nodes may run with different timeouts, so each says how long a lease its own promise can bear. */
  leaseMs: number;
  caughtUp: boolean;
  lastIndex: number;
}

/** The entry at this position is committed. Not answered. */
export interface Commit {
  kind: "commit";
  term: number;
  index: number;
  indexTerm: number;
}

export interface TimeoutNow {
  kind: "timeoutNow";
  term: number;
}

export interface ReadRequest {
  kind: "readRequest";
  term: number;
  incarnation: number;
  ticket: number;
}

export interface ReadResponse {
  kind: "readResponse";
  term: number;
  incarnation: number;
  ticket: number;
  index: number;
}

export type Message =
  | VoteRequest
  | VoteResponse
  | Append
  | AppendResponse
  | Heartbeat
  | HeartbeatResponse
  | Commit
  | TimeoutNow
  | ReadRequest
  | ReadResponse;

export interface Envelope {
  to: NodeId;
  message: Message;
}

/** Precedes the chunks of a snapshot. */
export interface SnapshotHeader {
  base: LogBase;
  timeMs: number;
  senderTerm: number;
}
