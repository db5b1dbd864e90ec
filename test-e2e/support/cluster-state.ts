import type { ClusterStatus } from "../../sdk/admin/cluster.js";
import type { Client } from "../../sdk/index.js";
import { eventually } from "./processes.js";

/** Waits until the cluster has that many nodes, each known to its leaders as caught up, and nothing left to do. */
export function settled(client: Client, nodes: number): Promise<ClusterStatus> {
  return eventually(`${nodes} nodes to settle`, async () => {
    const status = await client.admin.cluster.status();
    const isWhole = status.nodes.length === nodes && status.nodes.every((node) => node.caughtUp);
    const isInStep = status.groups.every(({ voters, learners, caughtUp }) =>
      [...voters, ...learners].every((node) => caughtUp.includes(node)),
    );
    if (status.current && status.settled && isWhole && isInStep) return status;
    throw new Error(JSON.stringify(status));
  });
}

/** The node that leads the cluster's one shard, and in which term. */
export function shardLeader(client: Client) {
  return eventually("the shard to have a leader", async () => {
    const { nodes, groups } = await client.admin.cluster.status();
    const shard = groups.find(({ region }) => region !== "");
    const leader = nodes.find(({ id, reachable }) => reachable && id === shard?.leader);
    return shard && leader && { id: leader.id, address: leader.address, term: shard.term };
  });
}
