import { TallystickError } from "../../core/errors.js";
import type { Command } from "../raft/administration.js";
import type { Waiter } from "../raft/effects.js";
import { isMember } from "../raft/membership.js";
import { Replica } from "../raft/replica.js";
import type { Settings } from "../raft/settings.js";
import type { Membership, StoredReplica } from "../raft/stored.js";
import { type Group, type GroupId, type GroupStatus, type NodeId, NotLeaderError, type StateMachine } from "./group.js";
import type { PeerIdentity } from "./peers.js";
import { encodeSnapshotHeader } from "./raft-codec.js";
import { type HostServices, ReplicaEffects } from "./replica-effects.js";

const MAX_ENTRY_BYTES = 32 * 1024 * 1024;

export interface HostedGroupOptions<Result> {
  id: GroupId;
  machine: StateMachine<Result>;
  stored: StoredReplica;
  settings: Settings;
  /** Set for a group that keeps to one region. */
  region: string | undefined;
  host: HostServices;
}

/** One running replica, behind the promises of `Group`. */
export class HostedGroup<Result> implements Group<Result> {
  readonly id: GroupId;
  readonly replica: Replica<Result>;
  readonly machine: StateMachine<Result>;
  private readonly effects: ReplicaEffects<Result>;
  private readonly region: string | undefined;
  private readonly host: HostServices;
  private readonly listeners = new Set<() => void>();
  private readonly serving = new Set<AsyncGenerator<Uint8Array>>();
  private conditions: { holds(): boolean; resolve(): void }[] = [];
  private announced: { role?: string; leader?: NodeId | undefined; membership?: Membership } = {};
  private countedElections = 0;

  constructor({ id, machine, stored, settings, region, host }: HostedGroupOptions<Result>) {
    this.id = id;
    this.machine = machine;
    this.region = region;
    this.host = host;
    this.effects = new ReplicaEffects(id, machine, region, host);
    const { appliedIndex } = machine;
    this.replica = new Replica({ id: host.log.nodeId, stored, appliedIndex, settings, effects: this.effects });
  }

  get leader(): NodeId | undefined {
    return this.replica.raft.leaderId;
  }

  status(): GroupStatus {
    return this.replica.status();
  }

  propose(data: Uint8Array): Promise<Result> {
    if (data.length > MAX_ENTRY_BYTES) {
      return Promise.reject(new TallystickError("LimitExceeded", "a write may take at most 32 MiB; split it"));
    }
    const { counters } = this.host;
    return this.ask<Result>(({ resolve, reject }) => {
      counters.proposals++;
      this.replica.propose(data, {
        resolve,
        reject(error) {
          if (error instanceof TallystickError && error.kind === "RateLimited") counters.proposalsRefused++;
          reject(error);
        },
      });
    });
  }

  canReadStrong(): boolean {
    return this.replica.canReadStrong();
  }

  readBarrier(): Promise<void> {
    return this.canReadStrong() ? Promise.resolve() : this.ask((waiter) => this.replica.readBarrier(waiter));
  }

  canReadStale(maxStalenessMs: number): boolean {
    return !this.effects.stopped && this.replica.canReadStale(maxStalenessMs);
  }

  addLearner(node: NodeId): Promise<void> {
    return this.administer({ kind: "add-learner", node });
  }

  promote(node: NodeId): Promise<void> {
    return this.administer({ kind: "promote", node });
  }

  remove(node: NodeId): Promise<void> {
    return this.administer({ kind: "remove", node });
  }

  transferLeadership(target?: NodeId): Promise<void> {
    return this.administer({ kind: "transfer", node: target });
  }

  compact(): Promise<void> {
    return this.ask((waiter) => this.replica.compact(waiter));
  }

  async rebuild(): Promise<void> {
    if (this.replica.raft.leader) await this.transferLeadership();
    await this.ask((waiter) => this.replica.rebuild(waiter));
  }

  onChange(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  admits(peer: PeerIdentity): boolean {
    return this.region === undefined || peer.region === this.region;
  }

  /** Resolves when the condition holds after a flush, or when the replica stops. */
  until(holds: () => boolean): Promise<void> {
    this.effects.scheduleFlush();
    return new Promise((resolve) => this.conditions.push({ holds, resolve }));
  }

  flush(): void {
    this.replica.flush();
    this.announce();
    if (this.conditions.length === 0) return;
    this.conditions = this.conditions.filter(({ holds, resolve }) => {
      if (!holds()) return true;
      resolve();
      return false;
    });
  }

  async *serveSnapshot(to: PeerIdentity): AsyncGenerator<Uint8Array> {
    if (!this.admits(to) || !isMember(this.replica.raft.log.membership, to.node)) {
      throw new TallystickError("Forbidden", `node ${to.node} is not a member of group ${this.id}`);
    }
    const chunks = this.readSnapshot();
    this.serving.add(chunks);
    try {
      yield* chunks;
    } finally {
      this.serving.delete(chunks);
    }
    // Stopping ends the chunks early, which must not look like the end of the snapshot.
    if (this.effects.stopped) throw new TallystickError("Unavailable", "the replica has stopped");
    this.host.counters.snapshotsSent++;
  }

  async stop(): Promise<void> {
    const drained = this.effects.stop();
    this.replica.stop();
    for (const { resolve } of this.conditions.splice(0)) resolve();
    await Promise.allSettled([...this.serving].map((chunks) => chunks.return(undefined)));
    await drained;
  }

  private async *readSnapshot(): AsyncGenerator<Uint8Array> {
    const snapshot = await this.machine.snapshot();
    try {
      const header = this.replica.snapshotHeader(snapshot.index);
      if (!header) throw new TallystickError("Unavailable", "the log has moved past the snapshot; ask again");
      yield encodeSnapshotHeader(header);
      yield* snapshot.chunks;
    } finally {
      await snapshot.release();
    }
  }

  private administer(command: Command): Promise<void> {
    return this.ask((waiter) => this.replica.administer(command, waiter));
  }

  private ask<Value = void>(submit: (waiter: Waiter<Value>) => void): Promise<Value> {
    if (this.effects.stopped) return Promise.reject(new NotLeaderError(undefined));
    return new Promise((resolve, reject) => submit({ resolve, reject }));
  }

  private announce(): void {
    const { role, raft } = this.replica;
    const { announced, leader, host } = this;
    const { membership } = raft.log;
    host.counters.elections += raft.election.started - this.countedElections;
    this.countedElections = raft.election.started;
    if (role === announced.role && leader === announced.leader && membership === announced.membership) return;
    this.announced = { role, leader, membership };
    if (leader !== announced.leader) {
      if (leader !== undefined) host.counters.leaderChanges++;
      host.onEvent({ kind: "leader-changed", group: this.id, leader, term: raft.term });
    }
    for (const listener of [...this.listeners]) listener();
  }
}
