import { setTimeout as sleep } from "node:timers/promises";
import {
  ClusterServiceDefinition,
  type ClusterStatus,
  type NodeStatus,
  type RegionStatus,
} from "../../proto/generated/tallystick/v1/cluster.js";
import type { CallOptions } from "../options.js";
import type { Transport } from "../transport/transport.js";
import { type BackupLocation, destinationsOf, LONG_CALL_MS } from "./backups.js";

export type { ClusterStatus, NodeStatus, RegionStatus };

const { methods } = ClusterServiceDefinition;
const CHANGE_TIMEOUT_MS = 60_000;
const POLL_MS = 250;

export interface InitOptions extends CallOptions {
  /** The first admin token. With the same token, `init` is safe to repeat. */
  token?: string | undefined;
  /** Founds the cluster from a backup: the newest there, unless named. */
  restoreFrom?: { location: BackupLocation; name?: string | undefined } | undefined;
}

/** Founds the cluster and manages its nodes. A node is named by its id, a prefix of it, or its address. */
export class ClusterAdmin {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** Connect to one host only for this: the node that answers becomes the founder. */
  async init({ token, restoreFrom, ...options }: InitOptions = {}): Promise<{ clusterId: string; token: string }> {
    const source = restoreFrom && { destinations: destinationsOf(restoreFrom.location), name: restoreFrom.name ?? "" };
    const { clusterId, adminToken } = await this.#transport.call(
      methods.init,
      { adminToken: token, restoreFrom: source },
      {
        ...options,
        timeoutMs: options.timeoutMs ?? (source ? LONG_CALL_MS : CHANGE_TIMEOUT_MS),
        category: "otherWrite",
      },
    );
    return { clusterId, token: adminToken };
  }

  status(options: CallOptions = {}): Promise<ClusterStatus> {
    return this.#transport.call(methods.getClusterStatus, {}, { ...options, category: "read" });
  }

  /** The view of the node that answers, which need not be a member yet. */
  nodeStatus(options: CallOptions = {}): Promise<NodeStatus> {
    return this.#transport.call(methods.getNodeStatus, {}, { ...options, category: "read" });
  }

  /** Conflict until the node has caught up. */
  async promote(node: string, options: CallOptions = {}): Promise<void> {
    await this.#transport.call(methods.promoteNode, { node }, changeSettings(options));
  }

  /** Resolves once the node is out of every group. With `wait: false`, tells whether it is yet. */
  async remove(node: string, { wait = true, ...options }: CallOptions & { wait?: boolean } = {}): Promise<boolean> {
    const deadlineMs = Date.now() + (options.timeoutMs ?? LONG_CALL_MS);
    for (;;) {
      const { done } = await this.#transport.call(methods.removeNode, { node }, changeSettings(options));
      if (done || !wait || Date.now() >= deadlineMs) return done;
      await sleep(POLL_MS);
    }
  }

  /** Makes a node lead one group, or all in which it votes; with `away`, none. Returns the groups that changed. */
  async transferLeader(
    node: string,
    { group, away, ...options }: CallOptions & { group?: string | undefined; away?: boolean | undefined } = {},
  ): Promise<string[]> {
    const reply = await this.#transport.call(methods.transferLeader, { node, group, away }, changeSettings(options));
    return reply.groups;
  }
}

export interface RegionOptions extends CallOptions {
  /** Copies of each shard, as far as the region has nodes. Five by default. */
  replicas?: number | undefined;
  /** One by default. It can only grow. */
  shards?: number | undefined;
}

export class RegionsAdmin {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** Creates a region, or changes the counts of one that exists. */
  create(name: string, { replicas, shards, ...options }: RegionOptions = {}): Promise<RegionStatus> {
    return this.#transport.call(methods.createRegion, { name, replicas, shards }, changeSettings(options));
  }

  async list(options: CallOptions = {}): Promise<RegionStatus[]> {
    return (await this.#transport.call(methods.listRegions, {}, { ...options, category: "read" })).regions;
  }

  /** Conflict while it holds an organization. Its nodes are removed with it. */
  async delete(name: string, options: CallOptions = {}): Promise<void> {
    await this.#transport.call(methods.deleteRegion, { name }, changeSettings(options));
  }
}

function changeSettings(options: CallOptions) {
  return { ...options, timeoutMs: options.timeoutMs ?? CHANGE_TIMEOUT_MS, category: "idempotentWrite" } as const;
}
