import { setTimeout as sleep } from "node:timers/promises";
import {
  ClusterServiceDefinition,
  type ClusterStatus,
  type NodeStatus,
} from "../../proto/generated/tallystick/v1/cluster.js";
import type { CallOptions } from "../options.js";
import type { Transport } from "../transport/transport.js";
import { type BackupLocation, destinationsOf } from "./backups.js";
import { CHANGE_TIMEOUT_MS, changing, LONG_CALL_MS, reading } from "./calls.js";

export type { ClusterStatus, NodeStatus };

const { methods } = ClusterServiceDefinition;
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
    const timeoutMs = options.timeoutMs ?? (source ? LONG_CALL_MS : CHANGE_TIMEOUT_MS);
    const settings = { ...options, timeoutMs, category: "otherWrite" } as const;
    const body = { adminToken: token, restoreFrom: source };
    const { clusterId, adminToken } = await this.#transport.call(methods.init, body, settings);
    return { clusterId, token: adminToken };
  }

  status(options: CallOptions = {}): Promise<ClusterStatus> {
    return this.#transport.call(methods.getClusterStatus, {}, reading(options));
  }

  /** The view of the node that answers, which need not be a member yet. */
  nodeStatus(options: CallOptions = {}): Promise<NodeStatus> {
    return this.#transport.call(methods.getNodeStatus, {}, reading(options));
  }

  /** Conflict until the node has caught up. */
  async promote(node: string, options: CallOptions = {}): Promise<void> {
    await this.#transport.call(methods.promoteNode, { node }, changing(options));
  }

  /** Resolves once the node is out of every group. With `wait: false`, tells whether it is yet. */
  async remove(node: string, { wait = true, ...options }: CallOptions & { wait?: boolean } = {}): Promise<boolean> {
    const deadlineMs = Date.now() + (options.timeoutMs ?? LONG_CALL_MS);
    for (;;) {
      const { done } = await this.#transport.call(methods.removeNode, { node }, changing(options));
      if (done || !wait || Date.now() >= deadlineMs) return done;
      await sleep(POLL_MS);
    }
  }

  /** Makes a node lead one group, or all in which it votes; with `away`, none. Returns the groups that changed. */
  async transferLeader(
    node: string,
    { group, away, ...options }: CallOptions & { group?: string | undefined; away?: boolean | undefined } = {},
  ): Promise<string[]> {
    const reply = await this.#transport.call(methods.transferLeader, { node, group, away }, changing(options));
    return reply.groups;
  }
}
