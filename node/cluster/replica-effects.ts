// The global is a getter, which adds a third to the cost of testing a lease.
import { performance } from "node:perf_hooks";
import type { Effects, IncomingSnapshot } from "../raft/effects.js";
import type { Message } from "../raft/messages.js";
import type { Entry, LogWrite } from "../raft/stored.js";
import type { LogStore } from "../storage/log-store.js";
import type { GroupId, NodeId, StateMachine } from "./group.js";
import type { GroupEvent, HostCounters } from "./group-host.js";
import type { Peers, PeerTarget } from "./peers.js";
import { decodeSnapshotHeader, encodeMessage, RAFT_NOTICE, SNAPSHOT_STREAM } from "./raft-codec.js";

/** What the groups of one node share. */
export interface HostServices {
  log: LogStore;
  peers: Peers;
  counters: Omit<HostCounters, keyof LogStore["counters"]>;
  scheduleFlush(group: GroupId): void;
  onEvent(event: GroupEvent): void;
  onFatal(error: unknown): void;
}

/** Connects one replica to the real clocks, log, peers and state machine. */
export class ReplicaEffects<Result> implements Effects<Result> {
  readonly random = Math.random;
  readonly wallMs = Date.now;
  readonly mark = () => undefined;
  stopped = false;
  private readonly unfinished = new Set<Promise<unknown>>();
  private readonly group: GroupId;
  private readonly machine: StateMachine<Result>;
  private readonly region: string | undefined;
  private readonly host: HostServices;

  constructor(group: GroupId, machine: StateMachine<Result>, region: string | undefined, host: HostServices) {
    this.group = group;
    this.machine = machine;
    this.region = region;
    this.host = host;
  }

  /** Calls back no more, and resolves once the machine and the log have finished what they were doing. */
  async stop(): Promise<void> {
    this.stopped = true;
    await Promise.all(this.unfinished);
  }

  monotonicMs(): number {
    return performance.now();
  }

  scheduleFlush(): void {
    this.host.scheduleFlush(this.group);
  }

  send(to: NodeId, message: Message): void {
    this.host.peers.notify(this.target(to), RAFT_NOTICE, encodeMessage(this.group, message));
  }

  write(write: LogWrite, done: () => void): void {
    this.complete(this.host.log.write(this.group, write), done);
  }

  read(range: { fromIndex: number; toIndex: number; maxBytes: number }, done: (entries: Entry[]) => void): void {
    this.complete(this.host.log.read(this.group, range), done);
  }

  apply(entries: Entry[], done: (results: Result[]) => void): void {
    this.complete(this.machine.apply(entries), done);
  }

  syncMachine(done: (durableIndex: number) => void): void {
    this.complete(this.machine.sync(), done);
  }

  fetchSnapshot(from: NodeId, done: (snapshot: IncomingSnapshot | undefined) => void): void {
    this.openSnapshot(from)
      .then((snapshot) => (this.stopped ? snapshot?.cancel() : done(snapshot)))
      .catch(this.host.onFatal);
  }

  private async openSnapshot(from: NodeId): Promise<IncomingSnapshot | undefined> {
    const stream = this.host.peers.stream(this.target(from), SNAPSHOT_STREAM, Buffer.from(this.group));
    const chunks = stream[Symbol.asyncIterator]();
    const cancel = () => void chunks.return?.();
    try {
      const header = decodeSnapshotHeader((await chunks.next()).value);
      const restore = (done: (restored: boolean) => void) =>
        this.complete(this.restore(from, header.base.index, chunks).finally(cancel), done);
      return { header, cancel, restore };
    } catch {
      cancel();
      this.host.onEvent({ kind: "snapshot-failed", group: this.group, from });
      return undefined;
    }
  }

  private async restore(from: NodeId, index: number, chunks: AsyncIterator<Uint8Array>): Promise<boolean> {
    const { group, machine, host } = this;
    const indexBefore = machine.appliedIndex;
    try {
      await machine.restore(index, this.untilStopped(chunks));
    } catch (error) {
      if (machine.appliedIndex !== indexBefore) throw error;
      host.onEvent({ kind: "snapshot-failed", group, from });
      return false;
    }
    host.counters.snapshotsInstalled++;
    host.onEvent({ kind: "snapshot-installed", group, from, index });
    return true;
  }

  private async *untilStopped(chunks: AsyncIterator<Uint8Array>): AsyncGenerator<Uint8Array> {
    for (let next = await chunks.next(); !next.done; next = await chunks.next()) {
      if (this.stopped) throw new Error("the replica has stopped");
      yield next.value;
    }
  }

  private target(node: NodeId): PeerTarget {
    return this.region === undefined ? { node } : { node, region: this.region };
  }

  private complete<Value>(work: Promise<Value>, done: (value: Value) => void): void {
    const finished: Promise<unknown> = work
      .then((value) => {
        this.unfinished.delete(finished);
        if (!this.stopped) done(value);
      })
      .catch(this.host.onFatal);
    this.unfinished.add(finished);
  }
}
