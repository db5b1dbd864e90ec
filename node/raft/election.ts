import type { NodeId } from "../cluster/group.js";
import { hasQuorum } from "./membership.js";
import type { VoteRequest, VoteResponse } from "./messages.js";
import type { Raft } from "./raft.js";
import { ELECTION_TICKS } from "./settings.js";
import { isAtLeast } from "./stored.js";

/** A split vote is tried again this soon, and each further one after twice as long. */
const FIRST_RETRY_TICKS = 5;

/** When a node seeks votes, and when it gives its own. */
export class Election {
  campaign: { preVote: boolean; grants: Set<NodeId> } | undefined;
  /** How many real elections this node has started. */
  started = 0;
  private ticksLeft = 0;
  private retryTicks = FIRST_RETRY_TICKS;
  private promisedUntilMs = Number.NEGATIVE_INFINITY;
  private readonly raft: Raft;
  private readonly random: () => number;

  constructor(raft: Raft, random: () => number) {
    this.raft = raft;
    this.random = random;
  }

  /** A leader's lease rests on this promise. It is also made at each start, for the one that a crash forgot. */
  promise(atLeastMs = 0): void {
    const { nowMs, settings } = this.raft;
    this.promisedUntilMs = Math.max(this.promisedUntilMs, nowMs + Math.max(settings.promiseMs, atLeastMs));
    this.retryTicks = FIRST_RETRY_TICKS;
    this.postpone();
  }

  postpone(): void {
    this.campaign = undefined;
    this.ticksLeft = ELECTION_TICKS + Math.floor((this.random() * ELECTION_TICKS) / 2);
  }

  tick(): void {
    if (--this.ticksLeft > 0 || this.isPromised) {
      this.standIfAlone();
      return;
    }
    this.raft.leaderId = undefined;
    if (this.mayStand()) this.stand({ preVote: true, transfer: false });
  }

  standIfAlone(): void {
    const { raft } = this;
    if (raft.leaderId || this.campaign || raft.log.membership.voters.length !== 1) return;
    if (raft.isVoter && this.mayStand()) this.stand({ preVote: false, transfer: false });
  }

  onTimeoutNow(): void {
    if (!this.mayStand()) return;
    this.raft.mark("transfer-started-election");
    this.stand({ preVote: false, transfer: true });
  }

  /** Learners answer too: one may have been promoted by an entry that it has not received. */
  onVoteRequest(from: NodeId, request: VoteRequest): void {
    const { raft } = this;
    const { preVote, term } = request;
    if (term < raft.term) {
      // Aloud, or a node with the best log and an old term could never learn why it does not win.
      raft.send(from, { kind: "voteResponse", term: raft.term, preVote, granted: false });
      return;
    }
    if (!request.transfer && (raft.leader || this.isPromised)) {
      raft.mark("vote-withheld-by-promise");
      return;
    }
    if (!preVote && term > raft.term) raft.becomeFollower(term, undefined);
    const last = { index: request.lastIndex, term: request.lastTerm };
    const isFree = term > raft.term || raft.vote === undefined || raft.vote === from;
    const granted = isFree && isAtLeast(last, raft.log.last) && isAtLeast(last, raft.forgotten);
    if (preVote || !granted) {
      // A grant echoes the term asked for: under this node's own, older term it would be dropped as stale.
      raft.send(from, { kind: "voteResponse", term: granted ? term : raft.term, preVote, granted });
      return;
    }
    if (!raft.isVoter) raft.mark("learner-voted");
    raft.vote = from;
    this.postpone();
    raft.sendOncePersisted(from, { kind: "voteResponse", term, preVote, granted });
  }

  onVoteResponse(from: NodeId, { term, preVote, granted }: VoteResponse): void {
    const { raft, campaign } = this;
    if (!granted) {
      if (term > raft.term) raft.becomeFollower(term, undefined);
      return;
    }
    if (campaign?.preVote !== preVote || term !== raft.term + (preVote ? 1 : 0)) return;
    campaign.grants.add(from);
    if (!hasQuorum(raft.log.membership, (voter) => campaign.grants.has(voter))) return;
    if (preVote) {
      this.stand({ preVote: false, transfer: false });
    } else {
      this.campaign = undefined;
      raft.becomeLeader();
    }
  }

  private get isPromised(): boolean {
    return this.raft.nowMs < this.promisedUntilMs;
  }

  private mayStand(): boolean {
    const { raft } = this;
    const { log } = raft;
    if (!raft.fitToLead || !isAtLeast(log.last, raft.forgotten)) return false;
    if (raft.isVoter) return true;
    // Until its removal commits, this node may hold the only log that the remaining voters would accept.
    const isBeingRemoved =
      log.membershipIndex > raft.commitIndex && log.membershipAt(log.membershipIndex - 1).voters.includes(raft.id);
    if (isBeingRemoved) raft.mark("campaign-while-being-removed");
    return isBeingRemoved;
  }

  /** Asks the voters of the newest membership in the log, applied or not. */
  private stand({ preVote, transfer }: { preVote: boolean; transfer: boolean }): void {
    const { raft } = this;
    const term = raft.term + 1;
    this.ticksLeft = Math.floor(this.retryTicks * (1 + this.random()));
    if (!preVote) {
      raft.term = term;
      raft.vote = raft.id;
      raft.leaderId = undefined;
      this.started++;
      this.retryTicks = Math.min(2 * this.retryTicks, ELECTION_TICKS);
    }
    this.campaign = { preVote, grants: new Set() };
    const last = raft.log.last;
    const request: VoteRequest = {
      kind: "voteRequest",
      term,
      preVote,
      transfer,
      lastIndex: last.index,
      lastTerm: last.term,
    };
    const ownVote: VoteResponse = { kind: "voteResponse", term, preVote, granted: true };
    // Its own vote counts only from the disk. Otherwise a restart could make it the leader of one term twice.
    for (const voter of raft.log.membership.voters) {
      if (!preVote) raft.sendOncePersisted(voter, voter === raft.id ? ownVote : request);
      else if (voter !== raft.id) raft.send(voter, request);
    }
    if (preVote) this.onVoteResponse(raft.id, ownVote);
  }
}
