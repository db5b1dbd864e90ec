import type { NodeId } from "../../cluster/group.js";
import type { Marker } from "../markers.js";
import type { Message } from "../messages.js";
import type { Settings } from "../settings.js";
import { foundingWrite } from "../stored.js";
import { Checker } from "./checker.js";
import { SimulatedNode } from "./node.js";
import { mix, type Random } from "./random.js";
import { Timeline } from "./timeline.js";

/** The faults that never let up. */
export interface Weather {
  loss: number;
  duplication: number;
  /** The chance that a message takes seconds. */
  straggling: number;
  networkDelayMs: number;
  diskDelayMs: number;
  /** As a fraction of the most that leases allow for. */
  clockDrift: number;
  /** The chance that a node takes in more input before it flushes. */
  batching: number;
}

export const CALM: Weather = {
  loss: 0,
  duplication: 0,
  straggling: 0,
  networkDelayMs: 3,
  diskDelayMs: 3,
  clockDrift: 0,
  batching: 0,
};

export interface WorldOptions {
  random: Random;
  settings: Settings;
  weather: Weather;
  nodeCount: number;
  /** The first nodes start as voters, and the rest as strangers. */
  voterCount: number;
  trace?: ((line: string) => void) | undefined;
}

/** The nodes of one group, and the network between them. */
export class World {
  readonly timeline = new Timeline();
  readonly checker = new Checker(this);
  readonly markers = new Set<Marker>();
  readonly nodes: SimulatedNode[] = [];
  readonly random: Random;
  readonly settings: Settings;
  readonly trace: WorldOptions["trace"];
  weather: Weather;
  machineWasWiped = false;
  /** Of every message and its time: two runs with one digest did the same. */
  digest = 0;
  steps = 0;
  /** Sees each message as it is sent, and drops it by returning false. */
  filter: ((from: SimulatedNode, to: SimulatedNode, message: Message) => boolean) | undefined;
  private readonly byId = new Map<NodeId, SimulatedNode>();
  private readonly cuts = new Map<SimulatedNode, Set<SimulatedNode>>();

  constructor({ random, settings, weather, nodeCount, voterCount, trace }: WorldOptions) {
    this.random = random;
    this.settings = settings;
    this.weather = weather;
    this.trace = trace && ((line) => trace(`${this.timeline.nowMs.toFixed(1).padStart(8)} ${line}`));
    for (const id of "abcdefg".slice(0, nodeCount)) {
      const node = new SimulatedNode(id, this);
      this.nodes.push(node);
      this.byId.set(id, node);
    }
    const founders = this.nodes.slice(0, voterCount);
    const founding = foundingWrite("a", 0);
    for (const entry of founding.entries) entry.membership = { voters: founders.map(({ id }) => id), learners: [] };
    this.checker.onWritten(founding.entries);
    for (const node of founders) node.disk.write(founding);
    for (const node of this.nodes) node.start();
  }

  node(id: NodeId): SimulatedNode {
    return this.byId.get(id) as SimulatedNode;
  }

  /** The running node that leads the newest term. */
  leader(): SimulatedNode | undefined {
    let best: SimulatedNode | undefined;
    for (const node of this.nodes) {
      if (node.replica?.raft.leader && node.replica.raft.term > (best?.replica?.raft.term ?? 0)) best = node;
    }
    return best;
  }

  /** One way only. */
  cut(from: SimulatedNode, to: SimulatedNode): void {
    this.cuts.set(from, (this.cuts.get(from) ?? new Set()).add(to));
  }

  isolate(node: SimulatedNode): void {
    for (const other of this.nodes) {
      this.cut(node, other);
      this.cut(other, node);
    }
  }

  heal(): void {
    this.cuts.clear();
  }

  connects(one: SimulatedNode, other: SimulatedNode): boolean {
    return !this.cuts.get(one)?.has(other) && !this.cuts.get(other)?.has(one);
  }

  networkDelayMs(): number {
    const { random, weather } = this;
    return random.between(0.1, random.chance(weather.straggling) ? 3000 : weather.networkDelayMs);
  }

  send(from: SimulatedNode, to: SimulatedNode, message: Message): void {
    const { random, weather, timeline } = this;
    this.checker.onSent(from.id, to.id, message);
    this.digest = mix(mix(this.digest, timeline.nowMs * 1000), message.term + message.kind.length);
    if (this.filter?.(from, to, message) === false || this.cuts.get(from)?.has(to) || random.chance(weather.loss))
      return;
    // Not bound to one run of the receiver: a message can outlive a restart.
    const deliver = () =>
      to.run((replica) => {
        this.trace?.(
          `${from.id} -> ${to.id} ${JSON.stringify(message, (key, value) => (key === "data" ? undefined : value))}`,
        );
        replica.receive(from.id, message);
      });
    timeline.after(this.networkDelayMs(), deliver);
    if (random.chance(weather.duplication)) timeline.after(this.networkDelayMs(), deliver);
  }

  /** Returns whether `done` came to hold in time. */
  runUntil(done: () => boolean, limitMs: number): boolean {
    let expired = false;
    this.timeline.after(limitMs, () => {
      expired = true;
    });
    while (!done()) {
      if (expired) return false;
      this.timeline.step();
      this.steps++;
    }
    return true;
  }

  runFor(durationMs: number): void {
    this.runUntil(() => false, durationMs);
  }
}
