import { DIRECTORY_GROUP, type Group } from "../cluster/group.js";
import { shardsOf } from "./lookups.js";
import type { Parts } from "./parts.js";
import { MAX_DIRECTORY_VOTERS } from "./steps.js";
import type { ReplicaReport } from "./survey.js";

/** Why a member has not caught up in every group that it belongs in. A directory without a leader is no reason. */
export function whyBehind({ directory, nodeId, region, replicas, host }: Parts): string | undefined {
  const { state, group } = directory;
  const self = state.nodes.get(nodeId);
  if (self === undefined || (group?.leader !== undefined && !group.status().caughtUp)) {
    return "This node is catching up with the cluster's directory.";
  }
  if (self.role === "leaving") return "This node is being removed from the cluster.";
  const wantedReplicas = state.regions.get(region)?.replicas ?? 0;
  for (const shard of shardsOf(state, region)) {
    if (!shard.replicas.includes(nodeId)) {
      const hasRoom = shard.founded && shard.replicas.length < wantedReplicas;
      if (hasRoom) return `This node is waiting to be given a replica of ${shard.id}.`;
      continue;
    }
    const failure = replicas.failureOf(shard.id);
    if (failure !== undefined) return `This node cannot open ${shard.id}. ${failure}`;
    const status = replicas.get(shard.id) && host.get(shard.id)?.status();
    if (!shard.founded || status === undefined) return `This node is opening ${shard.id}.`;
    if (status.leader === undefined) return `This node knows no leader of ${shard.id}.`;
    if (!status.caughtUp) return `This node is catching up with ${shard.id}.`;
  }
  return undefined;
}

/** Why a node that has just joined, and promotes itself, does not yet add to the cluster's tolerance of failure. */
export function whyNotVoting({ directory, nodeId, region, host }: Parts): string | undefined {
  const { state, group } = directory;
  const shards = shardsOf(state, region);
  const votes = (id: string) => host.get(id)?.status().voters.includes(nodeId);
  const voting =
    state.nodes.get(nodeId)?.role === "voter" &&
    (votes(DIRECTORY_GROUP) || (group?.status().voters.length ?? 0) >= MAX_DIRECTORY_VOTERS) &&
    shards.length > 0 &&
    shards.every((shard) => shard.founded && (votes(shard.id) || !shard.replicas.includes(nodeId)));
  return voting ? undefined : "This node is waiting to be promoted.";
}

export function reportReplicas({ directory, replicas, host, identity }: Parts): ReplicaReport[] {
  const groups: (Group | undefined)[] = [directory.group, ...[...replicas.all()].map(({ id }) => host.get(id))];
  return groups.flatMap((group) => {
    if (group === undefined) return [];
    const { progress, ...status } = group.status();
    const inStep = [...(progress ?? [])].filter(([, { active, caughtUp }]) => active && caughtUp);
    const stats = replicas.get(group.id)?.stats();
    return {
      ...status,
      id: group.id,
      generation: identity.record.generations[group.id] ?? 0,
      inStep: inStep.map(([node]) => node),
      vaults: stats?.vaults ?? 0,
      quarantinedVaults: stats?.quarantinedVaults ?? 0,
    };
  });
}
