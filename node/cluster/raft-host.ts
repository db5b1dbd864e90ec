import { TallystickError } from "../../core/errors.js";
import { type Settings, settingsFor } from "../raft/settings.js";
import { foundingWrite } from "../raft/stored.js";
import type { Group, GroupId, StateMachine } from "./group.js";
import type { GroupHost, GroupHostOptions, GroupOptions, HostCounters } from "./group-host.js";
import { HostedGroup } from "./hosted-group.js";
import type { PeerIdentity } from "./peers.js";
import { decodeMessage, RAFT_NOTICE, SNAPSHOT_STREAM } from "./raft-codec.js";
import type { HostServices } from "./replica-effects.js";

const DEFAULT_ELECTION_TIMEOUT_MS = 1000;

/** Runs all of a node's replicas on one timer, one log and one connection to each peer. */
export class RaftHost implements GroupHost {
  private readonly options: GroupHostOptions;
  private readonly settings: Settings;
  private readonly services: HostServices;
  private readonly groups = new Map<GroupId, HostedGroup<unknown>>();
  private readonly timer: NodeJS.Timeout;
  private dirty = new Set<GroupId>();
  /** The last opening or destruction of each group, which the next one waits for. */
  private readonly turns = new Map<GroupId, Promise<unknown>>();
  private retiring = false;
  private stopped: Error | undefined;

  constructor(options: GroupHostOptions) {
    const { log, peers, electionTimeoutMs, retainedEntries } = options;
    this.options = options;
    this.settings = settingsFor(electionTimeoutMs ?? DEFAULT_ELECTION_TIMEOUT_MS);
    this.settings.retainedEntries = retainedEntries ?? this.settings.retainedEntries;
    this.services = {
      log,
      peers,
      counters: {
        elections: 0,
        leaderChanges: 0,
        proposals: 0,
        proposalsRefused: 0,
        snapshotsSent: 0,
        snapshotsInstalled: 0,
      },
      scheduleFlush: (group) => this.scheduleFlush(group),
      onEvent: (event) => options.onEvent?.(event),
      onFatal: (error) => this.fail(error),
    };
    peers.handleNotice(RAFT_NOTICE, (from, bytes) => this.receive(from, bytes));
    peers.handleStream(SNAPSHOT_STREAM, (from, request) => {
      const group = this.groups.get(Buffer.from(request).toString());
      if (!group) throw new TallystickError("Unavailable", "this node has no replica of the group");
      return group.serveSnapshot(from);
    });
    this.timer = setInterval(() => this.tick(), this.settings.tickMs);
  }

  stored(): GroupId[] {
    return this.options.log.stored();
  }

  get(id: GroupId): Group | undefined {
    return this.groups.get(id);
  }

  found<Result>(id: GroupId, machine: StateMachine<Result>, options: GroupOptions): Promise<Group<Result>> {
    const { log } = this.options;
    return this.inTurn(id, async () => {
      if (log.stored().includes(id)) throw new TallystickError("Conflict", `group ${id} exists already`);
      await log.write(id, foundingWrite(log.nodeId, machine.appliedIndex));
      return this.start(id, machine, options);
    });
  }

  open<Result>(id: GroupId, machine: StateMachine<Result>, options: GroupOptions): Promise<Group<Result>> {
    return this.inTurn(id, () => this.start(id, machine, options));
  }

  destroy(id: GroupId): Promise<void> {
    return this.inTurn(id, async () => {
      const group = this.groups.get(id);
      this.groups.delete(id);
      await group?.stop();
      await this.options.log.destroy(id);
    });
  }

  async handOver(): Promise<void> {
    this.retiring = true;
    const groups = [...this.groups.values()];
    for (const { replica } of groups) replica.retire();
    const hasSuccessor = ({ replica }: HostedGroup<unknown>) => replica.raft.leader?.successor() !== undefined;
    await Promise.allSettled(groups.filter(hasSuccessor).map((group) => group.transferLeadership()));
  }

  async close(): Promise<void> {
    if (!this.stopped) await this.handOver();
    const failed = this.stopped !== undefined;
    const groups = [...this.groups.values()];
    try {
      await this.stop(new TallystickError("Unavailable", "the node is stopping"));
      await Promise.allSettled(this.turns.values());
      if (!failed) await Promise.all(groups.map((group) => this.save(group)));
    } finally {
      await this.options.log.close();
    }
  }

  counters(): HostCounters {
    return { ...this.services.counters, ...this.options.log.counters };
  }

  private async start<Result>(id: GroupId, machine: StateMachine<Result>, { regional }: GroupOptions) {
    const { log, peers } = this.options;
    if (this.groups.has(id)) throw new TallystickError("Conflict", `group ${id} is open already`);
    const stored = await log.load(id);
    if (!log.stored().includes(id))
      await log.write(id, { state: stored.state, fromIndex: 1, entries: [], erase: false });
    if (this.stopped) throw this.stopped;
    // Every node reads its own copy of the directory, so news of a commit is worth a message there.
    const settings = { ...this.settings, followersApplyAtOnce: !regional };
    const region = regional ? peers.self.region : undefined;
    const group = new HostedGroup({ id, machine, stored, settings, region, host: this.services });
    const { replica } = group;
    const { raft } = replica;
    const { voters, learners } = raft.log.membership;
    const isAlone = raft.isVoter && voters.length === 1;
    if (isAlone && learners.length === 0 && replica.machineIsLost) {
      const message = `the state of group ${id} does not match its log, and no other node has a copy; restore a backup`;
      throw new TallystickError("Internal", message);
    }
    if (this.retiring) replica.retire();
    this.groups.set(id, group);
    const { commitIndex } = raft;
    await group.until(() => {
      if (replica.machineIsLost) return true;
      return (
        raft.appliedIndex >= commitIndex && (!isAlone || !raft.fitToLead || !raft.isVoter || group.canReadStrong())
      );
    });
    if (this.stopped) throw this.stopped;
    return group;
  }

  /** Spares the next start a replay, and records exactly what is committed. */
  private async save({ id, machine, replica }: HostedGroup<unknown>): Promise<void> {
    const { raft } = replica;
    await machine.sync();
    await this.options.log.write(id, { state: raft.durableState(), ...raft.log.takeUnwritten(), erase: false });
  }

  private inTurn<Value>(id: GroupId, work: () => Promise<Value>): Promise<Value> {
    if (this.stopped) return Promise.reject(this.stopped);
    const turn = (this.turns.get(id) ?? Promise.resolve()).then(work, work);
    this.turns.set(id, turn);
    return turn;
  }

  private receive(from: PeerIdentity, bytes: Uint8Array): void {
    const decoded = decodeMessage(bytes);
    const group = decoded && this.groups.get(decoded.group);
    if (decoded && group?.admits(from)) this.guard(() => group.replica.receive(from.node, decoded.message));
  }

  private tick(): void {
    this.guard(() => {
      for (const { replica } of this.groups.values()) replica.tick();
    });
  }

  private scheduleFlush(id: GroupId): void {
    if (this.dirty.size === 0) setImmediate(() => this.flush());
    this.dirty.add(id);
  }

  private flush(): void {
    const { dirty } = this;
    this.dirty = new Set();
    this.guard(() => {
      for (const id of dirty) this.groups.get(id)?.flush();
    });
  }

  private guard(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.fail(error);
    }
  }

  private fail(cause: unknown): void {
    if (this.stopped) return;
    const error = cause instanceof Error ? cause : new Error(String(cause));
    void this.stop(error);
    this.options.onFatal(error);
  }

  private async stop(reason: Error): Promise<void> {
    this.stopped ??= reason;
    clearInterval(this.timer);
    const groups = [...this.groups.values()];
    this.groups.clear();
    await Promise.all(groups.map((group) => group.stop()));
  }
}
