import type { NodeId } from "../cluster/group.js";
import { ClosedTimes } from "./closed-times.js";
import { Election } from "./election.js";
import { onAppend, onCommit, onHeartbeat } from "./follower.js";
import { invariant } from "./invariant.js";
import { Leader } from "./leader.js";
import { Log } from "./log.js";
import type { Mark } from "./markers.js";
import { isMember } from "./membership.js";
import type { Envelope, Message, VoteRequest, VoteResponse } from "./messages.js";
import { LONGEST_LEASED_PROMISE_MS, type Settings } from "./settings.js";
import { type DurableState, type LogBase, NO_DATA, type Position, type StoredReplica } from "./stored.js";

export interface RaftOptions {
  id: NodeId;
  stored: StoredReplica;
  settings: Settings;
  nowMs: number;
  /** In [0, 1). */
  random(): number;
  mark: Mark;
}

/** What the core asks of its driver, which empties each part as it acts on it. */
export interface Output {
  messages: Envelope[];
  /** To be sent once the log and the state, as they are now, are on the disk. Some are for this node itself. */
  messagesOncePersisted: Envelope[];
  /** Entries to read from the disk for a follower. */
  loads: { node: NodeId; fromIndex: number; toIndex: number }[];
  confirmedReads: { ticket: number; index: number }[];
  snapshotOfferedBy: NodeId | undefined;
}

/** The consensus core of one replica: ticks and messages in, `output` out. It touches no clock, disk or socket. */
export class Raft {
  readonly id: NodeId;
  /** Tells this run of the process from earlier ones, whose tickets and clock readings may still be in the network. */
  readonly incarnation: number;
  readonly settings: Settings;
  readonly mark: Mark;
  readonly log: Log;
  readonly election: Election;
  readonly forgotten: Position;
  readonly closedTimes = new ClosedTimes();
  readonly output: Output = {
    messages: [],
    messagesOncePersisted: [],
    loads: [],
    confirmedReads: [],
    snapshotOfferedBy: undefined,
  };

  term: number;
  vote: NodeId | undefined;
  commitIndex: number;
  incomingSnapshot: LogBase | undefined;
  leaderId: NodeId | undefined;
  /** Set while this node leads. */
  leader: Leader | undefined;

  // The driver keeps these four current.
  nowMs: number;
  wallMs = 0;
  appliedIndex = 0;
  fitToLead = true;

  constructor({ id, stored, settings, nowMs, random, mark }: RaftOptions) {
    this.id = id;
    this.incarnation = Math.floor(random() * 2 ** 48);
    this.settings = settings;
    this.mark = mark;
    this.nowMs = nowMs;
    this.log = new Log(stored, mark);
    this.term = stored.state.term;
    this.vote = stored.state.vote;
    this.commitIndex = stored.state.commitIndex;
    this.incomingSnapshot = stored.state.incomingSnapshot;
    this.forgotten = stored.state.forgotten;
    this.election = new Election(this, random);
    this.election.promise(LONGEST_LEASED_PROMISE_MS);
  }

  get isVoter(): boolean {
    return this.log.membership.voters.includes(this.id);
  }

  durableState(): DurableState {
    const { term, vote, commitIndex, incomingSnapshot, forgotten, log } = this;
    return { term, vote, commitIndex, timeMs: log.timeMs, base: log.base, incomingSnapshot, forgotten };
  }

  isCaughtUp(nowMs: number): boolean {
    if (this.leaderId === undefined || !isMember(this.log.membership, this.id)) return false;
    if (this.leader?.holdsLease(nowMs) && this.appliedIndex >= this.commitIndex) return true;
    return this.closedTimes.stalenessMs(nowMs) <= this.settings.caughtUpMs;
  }

  tick(): void {
    if (this.leader) this.leader.tick();
    else this.election.tick();
  }

  step(from: NodeId, message: Message): void {
    if (message.kind === "voteRequest") this.election.onVoteRequest(from, message);
    else if (message.kind === "voteResponse") this.election.onVoteResponse(from, message);
    else if (message.term >= this.term) this.stepCurrent(from, message);
    else if (message.kind === "heartbeat") {
      // Deposes the old leader, which is the only way back for a node whose term ran ahead.
      this.send(from, { kind: "appendResponse", term: this.term, session: 0, accepted: false, index: 0, indexTerm: 0 });
    }
  }

  /** Asks the leader, which may be this node, for an index that covers all that is committed now. */
  requestRead(ticket: number): void {
    const request = { kind: "readRequest", term: this.term, incarnation: this.incarnation, ticket } as const;
    if (this.leader) this.leader.onReadRequest(this.id, request);
    else if (this.leaderId) this.send(this.leaderId, request);
  }

  /** The machine durably holds this state, which came from another node. */
  installSnapshot(base: LogBase): void {
    this.mark(this.log.termAt(base.index) === base.term ? "snapshot-kept-log" : "snapshot-replaced-log");
    this.log.rebase(base);
    this.commitIndex = Math.max(this.commitIndex, base.index);
  }

  becomeFollower(term: number, leaderId: NodeId | undefined): void {
    // A term seen in a losing candidate's request does not put off this node's own turn.
    if (this.leader) this.election.postpone();
    if (term > this.term) this.vote = undefined;
    this.term = term;
    this.leaderId = leaderId;
    this.leader = undefined;
    this.election.campaign = undefined;
  }

  becomeLeader(): void {
    this.leaderId = this.id;
    this.leader = new Leader(this);
    this.leader.append(NO_DATA);
  }

  send(to: NodeId, message: Message): void {
    this.output.messages.push({ to, message });
  }

  sendOncePersisted(to: NodeId, message: Message): void {
    this.output.messagesOncePersisted.push({ to, message });
  }

  private stepCurrent(from: NodeId, message: Exclude<Message, VoteRequest | VoteResponse>): void {
    if (message.term > this.term) this.becomeFollower(message.term, undefined);
    switch (message.kind) {
      case "append":
        this.follow(from);
        onAppend(this, from, message);
        break;
      case "heartbeat":
        this.follow(from);
        onHeartbeat(this, from, message);
        break;
      case "commit":
        onCommit(this, message);
        break;
      case "timeoutNow":
        this.election.onTimeoutNow();
        break;
      case "appendResponse":
      case "heartbeatResponse":
        this.leader?.onResponse(from, message);
        break;
      case "readRequest":
        this.leader?.onReadRequest(from, message);
        break;
      case "readResponse":
        if (message.incarnation === this.incarnation) this.output.confirmedReads.push(message);
        break;
    }
  }

  private follow(leaderId: NodeId): void {
    invariant(!this.leader, "a term has one leader");
    this.leaderId = leaderId;
    this.election.promise();
  }
}
