import type { ClusterStatus, RegionStatus, ReplicationStatus } from "../../proto/generated/tallystick/v1/cluster.js";
import { DIRECTORY_GROUP, type GroupId, type NodeId } from "../cluster/group.js";
import { nodesOf, regionOf, shardsOf } from "./lookups.js";
import type { Parts } from "./parts.js";
import { CLUSTER_KEY, type DirectoryState, type RegionRecord, type ShardRecord } from "./records.js";
import { isSettled } from "./steps.js";
import { type ReplicaReport, type Survey, survey } from "./survey.js";

const CONFIRM_TIMEOUT_MS = 2000;

export async function clusterStatus({ directory, peers, nodeId, identity, addressOf }: Parts): Promise<ClusterStatus> {
  const { state } = directory;
  const current = await directory.refresh(CONFIRM_TIMEOUT_MS).then(
    () => true,
    () => false,
  );
  const seen = await survey(peers, state);
  return {
    clusterId: identity.record.clusterId ?? "",
    formatVersion: state.cluster.get(CLUSTER_KEY)?.formatVersion ?? 0,
    nodeId,
    nodes: [...state.nodes.values()].map(({ id, address, region, version, role }) => ({
      id,
      address: addressOf(id) ?? address,
      region,
      version,
      role,
      reachable: seen.reports.has(id),
      caughtUp: seen.nodes.get(id)?.caughtUp ?? false,
      reason: seen.reports.get(id)?.behind ?? "",
    })),
    groups: [DIRECTORY_GROUP, ...state.shards.keys()].map((id) => {
      const group = seen.groups.get(id);
      return { ...replicationStatus(state, id, seen.best.get(id), group?.caughtUp ?? []), leader: group?.leader ?? "" };
    }),
    regions: [...state.regions.values()].map((region) => regionStatus(state, region, seen)),
    settled: isSettled(state, seen) && isFullyPlaced(state, seen),
    removedNodeIds: [...state.removals.keys()],
    current,
  };
}

export function replicationStatus(
  state: DirectoryState,
  id: GroupId,
  report: ReplicaReport | undefined,
  caughtUp: readonly NodeId[],
): ReplicationStatus {
  return {
    id,
    region: regionOf(state, id),
    leader: report?.leader ?? "",
    term: report?.term ?? 0,
    commitIndex: report?.commitIndex ?? 0,
    voters: [...(report?.voters ?? [])],
    learners: [...(report?.learners ?? [])],
    caughtUp: [...caughtUp],
  };
}

export function regionStatus(state: DirectoryState, region: RegionRecord, seen?: Survey): RegionStatus {
  const { name, replicas, shards } = region;
  const own = shardsOf(state, name);
  const organizations = [...state.organizations.values()].filter(({ shard }) => own.some(({ id }) => id === shard));
  const reports = own.map(({ id }) => seen?.best.get(id));
  return {
    name,
    replicas,
    shards,
    nodes: nodesOf(state, name).length,
    organizations: organizations.length,
    vaults: reports.includes(undefined) ? undefined : reports.reduce((sum, report) => sum + (report?.vaults ?? 0), 0),
    awaitingRestore: own.some((shard) => shard.restoreFrom !== undefined),
  };
}

/** Whether the planner has nothing left to do for the nodes that the directory lists. */
function isFullyPlaced(state: DirectoryState, seen: Survey): boolean {
  const isChanging = [...state.nodes.values()].some(
    (node) => node.role === "leaving" || (node.role === "learner" && node.autoPromote),
  );
  const isPlaced = ({ name, replicas, shards }: RegionRecord) => {
    const own = shardsOf(state, name);
    const hasVoter = nodesOf(state, name).some((node) => node.role === "voter");
    const answering = nodesOf(state, name).filter(({ id }) => seen.reports.has(id));
    const isFull = (shard: ShardRecord) => shard.replicas.length >= Math.min(replicas, answering.length);
    return (own.length >= shards || !hasVoter) && own.every((shard) => isFull(shard) && shard.retiring.length === 0);
  };
  return !isChanging && [...state.regions.values()].every(isPlaced);
}
