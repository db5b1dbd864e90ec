import { TallystickError } from "../../core/errors.js";
import { type NodeId, NotLeaderError } from "../cluster/group.js";
import type { Waiter } from "./effects.js";
import type { Leader } from "./leader.js";
import { hasQuorum, isMade, type MembershipChange, withChange } from "./membership.js";
import type { Proposals } from "./proposals.js";
import type { Raft } from "./raft.js";
import { ELECTION_TICKS } from "./settings.js";
import { NO_DATA } from "./stored.js";

/** An obstacle often passes: a new leader has yet to hear from a member, or a learner is nearly caught up. */
const PATIENCE_TICKS = 2 * ELECTION_TICKS;
const MAX_QUEUED = 256;

export type Command = MembershipChange | { kind: "transfer"; node: NodeId | undefined };

interface Queued {
  command: Command;
  waiter: Waiter;
  ticks: number;
  started: boolean;
}

/** Membership changes and handovers: one at a time, each only when it is safe and leaves the group available. */
export class Administration<Result> {
  private queue: Queued[] = [];
  private readonly raft: Raft;
  private readonly proposals: Proposals<Result>;

  constructor(raft: Raft, proposals: Proposals<Result>) {
    this.raft = raft;
    this.proposals = proposals;
  }

  submit(command: Command, waiter: Waiter): void {
    if (!this.raft.leader) waiter.reject(new NotLeaderError(this.raft.leaderId));
    else if (this.queue.length < MAX_QUEUED) this.queue.push({ command, waiter, ticks: 0, started: false });
    else waiter.reject(new TallystickError("RateLimited", "too many membership changes are waiting; retry shortly"));
  }

  tick(): void {
    for (const queued of this.queue) queued.ticks++;
  }

  flush(): void {
    if (this.queue.length > 0) this.queue = this.queue.filter((queued) => !this.advance(queued));
  }

  abandon(): void {
    for (const { waiter } of this.queue.splice(0)) waiter.reject(new NotLeaderError(undefined));
  }

  /** Returns whether the command has left the queue. */
  private advance(queued: Queued): boolean {
    const { command, waiter } = queued;
    const { leader, leaderId } = this.raft;
    if (queued.started) return this.awaitTransfer(queued);
    if (!leader) {
      waiter.reject(new NotLeaderError(leaderId));
      return true;
    }
    const obstacle =
      command.kind === "transfer" ? this.tryTransfer(leader, queued) : this.tryChange(leader, command, waiter);
    if (!obstacle) return !queued.started;
    if (queued.ticks < PATIENCE_TICKS && !obstacle.final) return false;
    waiter.reject(new TallystickError(obstacle.busy ? "Unavailable" : "Conflict", obstacle.reason));
    return true;
  }

  private tryChange(leader: Leader, change: MembershipChange, waiter: Waiter): Obstacle | undefined {
    const { membership } = this.raft.log;
    if (!leader.mayChangeMembership) return BUSY;
    if (isMade(membership, change)) {
      waiter.resolve();
      return undefined;
    }
    const { followers } = leader.replication;
    const { kind, node } = change;
    const next = withChange(membership, change);
    if (kind === "promote" && !membership.learners.includes(node)) {
      return { reason: `node ${node} is not a learner of this group; let it join first`, final: true };
    }
    if (kind === "promote" && !followers.get(node)?.caughtUp) {
      return { reason: `node ${node} has not caught up yet; promote it once it has` };
    }
    if (next.voters.length === 0)
      return { reason: `node ${node} is the last voter; promote another first`, final: true };
    if (!hasQuorum(next, (voter) => followers.get(voter)?.active ?? true)) {
      return {
        reason: "the change would break quorum: too few voters are reachable; bring them back or remove them first",
      };
    }
    this.proposals.append(NO_DATA, next, { resolve: () => waiter.resolve(), reject: (error) => waiter.reject(error) });
    return undefined;
  }

  private tryTransfer(leader: Leader, queued: Queued): Obstacle | undefined {
    const { id, log } = this.raft;
    if (queued.command.node === id) {
      queued.waiter.resolve();
      return undefined;
    }
    if (leader.isLeaving) return BUSY;
    const target = queued.command.node ?? leader.successor();
    if (!target) return { reason: "no other voter is reachable to take over", final: log.membership.voters.length < 2 };
    if (!log.membership.voters.includes(target)) {
      return { reason: `node ${target} is not a voter of this group; promote it first`, final: true };
    }
    if (!leader.replication.followers.get(target)?.active) return { reason: `node ${target} is not reachable` };
    leader.startTransfer(target);
    queued.started = true;
    queued.ticks = 0;
    return undefined;
  }

  private awaitTransfer({ command, waiter, ticks }: Queued): boolean {
    const { id, leader, leaderId } = this.raft;
    if (leader?.transfer || (leaderId === undefined && ticks < PATIENCE_TICKS)) return false;
    if (leaderId !== undefined && leaderId !== id && leaderId === (command.node ?? leaderId)) waiter.resolve();
    else waiter.reject(new TallystickError("Unavailable", "the chosen node did not take over in time; try again"));
    return true;
  }
}

interface Obstacle {
  reason: string;
  /** Waiting will not help. */
  final?: boolean;
  busy?: boolean;
}

const BUSY: Obstacle = { reason: "another membership change or handover is under way; try again", busy: true };
