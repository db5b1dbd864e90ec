import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { credentials, Server, ServerCredentials } from "@grpc/grpc-js";
import { onTestFinished, vi } from "vitest";
import { LogStore } from "../storage/log-store.js";
import type { CommittedEntry, Group, NodeId, StateMachine } from "./group.js";
import { PeerNetwork } from "./peer-network.js";
import type { PeerIdentity, PeersOptions } from "./peers.js";
import { RaftHost } from "./raft-host.js";

export const bytes = (text: string) => new TextEncoder().encode(text);
export const text = (data: Uint8Array) => new TextDecoder().decode(data);
export const until = <Value>(check: () => Value | Promise<Value>) =>
  vi.waitFor(check, { timeout: 60_000, interval: 20 });

export function scratchDirectory(): string {
  const directory = mkdtempSync(join(tmpdir(), "tallystick-raft-"));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

/** A peer network on a real loopback port. */
export async function listen(self: Partial<PeerIdentity>, options: Partial<PeersOptions> = {}) {
  const peers = new PeerNetwork({
    self: { node: "node", region: "eu", clusterId: "cluster", address: "", ...self },
    security: { dial: () => credentials.createInsecure(), admit: () => undefined },
    addressOf: () => undefined,
    ...options,
  });
  const server = new Server({ "grpc.max_receive_message_length": 64 * 1024 * 1024 });
  peers.addTo(server);
  const port = await new Promise<number>((resolve, reject) => {
    server.bindAsync("127.0.0.1:0", ServerCredentials.createInsecure(), (error, port) =>
      error ? reject(error) : resolve(port),
    );
  });
  peers.setAddress(`127.0.0.1:${port}`);
  const close = () => {
    peers.close();
    server.forceShutdown();
  };
  onTestFinished(close);
  return { peers, address: peers.self.address, port, close };
}

/** Keeps a list of texts, and loses whatever it has not synced. */
export class ListMachine implements StateMachine<number> {
  appliedIndex = 0;
  items: string[] = [];
  restores = 0;
  openSnapshots = 0;

  constructor(readonly path: string) {
    if (existsSync(path)) Object.assign(this, JSON.parse(readFileSync(path, "utf8")));
  }

  async apply(entries: readonly CommittedEntry[]) {
    this.appliedIndex = entries.at(-1)!.index;
    return entries.map(({ data }) => (data.length > 0 ? this.items.push(text(data)) : 0));
  }

  async sync() {
    writeFileSync(this.path, JSON.stringify({ appliedIndex: this.appliedIndex, items: this.items }));
    return this.appliedIndex;
  }

  async snapshot() {
    const items = [...this.items];
    this.openSnapshots++;
    async function* chunks() {
      for (const item of items) yield bytes(item);
    }
    return { index: this.appliedIndex, chunks: chunks(), release: async () => void this.openSnapshots-- };
  }

  async restore(index: number, chunks: AsyncIterable<Uint8Array>) {
    const items = [];
    for await (const chunk of chunks) items.push(text(chunk));
    Object.assign(this, { appliedIndex: index, items, restores: this.restores + 1 });
    await this.sync();
  }
}

export type TestNode = Awaited<ReturnType<Nodes["start"]>>;

/** Hosts in this process, with real logs and real connections. */
export class Nodes {
  readonly book = new Map<NodeId, { address: string; region: string }>();

  async start({ directory = scratchDirectory(), region = "eu", retainedEntries = 10_000 } = {}) {
    const log = await LogStore.open(directory);
    const id = log.nodeId;
    const network = await listen({ node: id, region }, { addressOf: (node) => this.book.get(node) });
    this.book.set(id, { address: network.address, region });
    const failures: Error[] = [];
    const host = new RaftHost({ log, peers: network.peers, retainedEntries, onFatal: (error) => failures.push(error) });
    const stop = async () => {
      await host.close();
      network.close();
    };
    onTestFinished(stop);
    const run = async (how: "found" | "open", name: string, regional = true) => {
      const machine = new ListMachine(join(directory, `${name}.json`));
      return { machine, group: await host[how](name, machine, { regional }) };
    };
    return { id, directory, log, host, peers: network.peers, failures, run, stop };
  }
}

/** Founds a group on the first node, and makes voters of the others. */
export async function formGroup(nodes: TestNode[], name: string) {
  const replicas = await Promise.all(nodes.map((node, at) => node.run(at === 0 ? "found" : "open", name)));
  for (const { id } of nodes.slice(1)) {
    await onLeader(replicas, (group) => group.addLearner(id));
    await onLeader(replicas, (group) => group.promote(id));
  }
  return replicas;
}

/** A loaded machine may hold an election at any time. */
export function onLeader<Value>(replicas: { group: Group<number> }[], work: (group: Group<number>) => Promise<Value>) {
  return until(() => work((replicas.find(({ group }) => group.status().role === "leader") ?? replicas[0]!).group));
}
