import type { Client } from "../../sdk/index.js";
import { eventually } from "../support/processes.js";

const SHORT_CALL = { timeoutMs: 2000 };

/** Waits until the cluster has exactly this many nodes, which all vote in every group and have caught up. */
export function settled(client: Client, size: number, timeoutMs?: number) {
  const probe = async () => {
    const status = await client.admin.cluster.status(SHORT_CALL);
    const { nodes, groups } = status;
    const whole = groups.every(({ voters, caughtUp }) => voters.length === size && caughtUp.length === size);
    if (status.settled && nodes.length === size && whole) return status;
    throw new Error(JSON.stringify(status));
  };
  return eventually(`${size} nodes to settle`, probe, timeoutMs);
}

/** The node that leads the cluster's one shard, and in which term. */
export function shardLeader(client: Client) {
  return eventually("the shard to have a leader", async () => {
    const { nodes, groups } = await client.admin.cluster.status(SHORT_CALL);
    const shard = groups.find(({ region }) => region !== "");
    const leader = nodes.find(({ id, reachable }) => reachable && id === shard?.leader);
    return shard && leader && { id: leader.id, address: leader.address, term: shard.term };
  });
}
