import type { NodeId } from "../../cluster/group.js";
import { hasQuorum } from "../membership.js";
import type { Message } from "../messages.js";
import type { Raft } from "../raft.js";
import { type Entry, isAtLeast, type Membership } from "../stored.js";
import type { MachineState, SimulatedNode } from "./node.js";
import { mix } from "./random.js";
import type { World } from "./world.js";

interface Committed {
  entry: Entry;
  /** Of the machine, once it has applied the entry. */
  digest: number;
  atMs: number;
  /** The term of the leader that committed it. */
  inTerm: number;
}

const STALENESS_BOUNDS_MS = [150, 300, 600, 1200, 2400];

function proposalIn({ data }: Pick<Entry, "data">): number {
  return (data[0] ?? 0) + 256 * (data[1] ?? 0);
}

export function digestAfter(digest: number, entry: Entry): number {
  return mix(mix(mix(digest, entry.term), proposalIn(entry)), entry.timeMs);
}

/** Sees everything, and throws at the first step that breaks a guarantee. */
export class Checker {
  /** Entry `n` is at `n - 1`. */
  readonly committed: Committed[] = [];
  membership: Membership = { voters: [], learners: [] };
  private readonly leaders = new Map<number, Raft>();
  private readonly votes = new Map<string, NodeId>();
  private readonly written = new Map<number, Entry>();
  private readonly committedProposals = new Set<number>();
  private readonly refusedProposals = new Set<number>();
  private readonly checkedIndexes = new Map<Raft, number>();
  private readonly world: World;

  constructor(world: World) {
    this.world = world;
  }

  /** After each input to a node, and each flush. */
  afterStep(node: SimulatedNode, raft: Raft): void {
    if (raft.leader && this.leaders.get(raft.term) !== raft) this.onElected(raft);
    if (raft.commitIndex > this.committed.length) this.onCommitted(raft);
    const checkedIndex = this.checkedIndexes.get(raft) ?? 0;
    if (raft.commitIndex !== checkedIndex) {
      const agrees = raft.log.termAt(raft.commitIndex) === this.committed[raft.commitIndex - 1]?.entry.term;
      if (!agrees || raft.commitIndex < checkedIndex) fail("log matching", `${raft.id} committed another entry`);
      this.checkedIndexes.set(raft, raft.commitIndex);
    }
    // Any node may be asked for a read at any moment, even one that is paused or cut off.
    for (const other of this.world.nodes) {
      if (other.replica?.canReadStrong()) this.onStrongRead(other, this.committed.length);
    }
    this.checkStaleRead(node);
  }

  onSent(from: NodeId, to: NodeId, message: Message): void {
    if (message.kind === "append") this.onWritten(message.entries);
    if (message.kind !== "voteResponse" && message.kind !== "voteRequest") return;
    if (message.preVote || (message.kind === "voteResponse" && !message.granted)) return;
    const choice = message.kind === "voteRequest" ? from : to;
    const ballot = `${from} in term ${message.term}`;
    if ((this.votes.get(ballot) ?? choice) !== choice) fail("election safety", `${ballot} voted twice`);
    this.votes.set(ballot, choice);
  }

  onWritten(entries: readonly Entry[]): void {
    for (const entry of entries) {
      const key = keyOf(entry.index, entry.term);
      if ((this.written.get(key) ?? entry) !== entry)
        fail("log matching", `two entries at ${entry.index} share a term`);
      this.written.set(key, entry);
    }
  }

  onMachineChanged(node: NodeId, { index, digest }: MachineState): void {
    if (this.committed[index - 1]?.digest !== digest) fail("state machine safety", `${node} diverged at ${index}`);
  }

  onAcknowledged(proposal: number, index: number): void {
    const entry = this.committed[index - 1]?.entry;
    if (!entry || proposalIn(entry) !== proposal) fail("durability", `proposal ${proposal} is not at ${index}`);
  }

  onRefused(proposal: number): void {
    if (this.committedProposals.has(proposal)) fail("refusal", `proposal ${proposal} was refused, yet committed`);
    this.refusedProposals.add(proposal);
  }

  /** Stricter than linearizability, which would excuse a read from seeing commits that nobody has observed yet. */
  onStrongRead(node: SimulatedNode, committedBefore: number): void {
    if (node.machine.index >= committedBefore) return;
    fail("linearizable reads", `${node.id} read at ${node.machine.index} after ${committedBefore} was committed`);
  }

  private checkStaleRead(node: SimulatedNode): void {
    const missed = this.committed[node.machine.index];
    if (!missed) return;
    const ageMs = this.world.timeline.nowMs - missed.atMs;
    const boundMs = STALENESS_BOUNDS_MS.findLast((bound) => bound < ageMs);
    if (boundMs && node.replica?.canReadStale(boundMs))
      fail("bounded staleness", `${node.id} is over ${boundMs} ms behind`);
  }

  private onElected(raft: Raft): void {
    if (this.leaders.has(raft.term)) fail("election safety", `term ${raft.term} has a second leader, ${raft.id}`);
    this.leaders.set(raft.term, raft);
    const entry = this.committed.findLast(({ inTerm }) => inTerm < raft.term)?.entry;
    if (!entry || entry.index < raft.log.base.index || raft.log.termAt(entry.index) === entry.term) return;
    fail("leader completeness", `${raft.id} leads term ${raft.term} without entry ${entry.index}`);
  }

  private onCommitted({ id, log, commitIndex, term }: Raft): void {
    for (let index = this.committed.length + 1; index <= commitIndex; index++) {
      const entry = this.written.get(keyOf(index, log.termAt(index) ?? 0));
      if (!entry) fail("durability", `${id} committed entry ${index} before it was written anywhere`);
      const previous = this.committed.at(-1);
      if (previous && entry.timeMs < previous.entry.timeMs) fail("time", `entry ${index} is stamped before the last`);
      const proposal = proposalIn(entry);
      if (this.refusedProposals.has(proposal)) fail("refusal", `proposal ${proposal} was refused, yet committed`);
      this.committedProposals.add(proposal);
      this.membership = entry.membership ?? this.membership;
      const digest = digestAfter(previous?.digest ?? 0, entry);
      this.committed.push({ entry, digest, atMs: this.world.timeline.nowMs, inTerm: term });
    }
    const last = { index: commitIndex, term: log.termAt(commitIndex) ?? 0 };
    const { world } = this;
    if (!hasQuorum(log.membership, (voter) => world.node(voter).disk.holds(last))) {
      fail("durability", `${id} committed entry ${commitIndex} before a quorum had it on disk`);
    }
    // Rather than wait for the one schedule in which it happens, ask whether anyone could be elected without it.
    for (const rival of world.nodes) {
      if (rival.disk.holds(last)) continue;
      if (!hasQuorum(log.membership, (voter) => isAtLeast(rival.disk.last, world.node(voter).disk.last))) continue;
      fail("leader completeness", `${id} committed entry ${commitIndex}, yet ${rival.id} could be elected without it`);
    }
  }
}

function keyOf(index: number, term: number): number {
  return index * 4096 + term;
}

export function fail(guarantee: string, detail: string): never {
  throw new Error(`${guarantee}: ${detail}`);
}
