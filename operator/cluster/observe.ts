import type { ClusterStatus as LedgerStatus, NodeStatus } from "../../sdk/admin/cluster.js";
import { isMarkedTrue, type Stored } from "../kube/objects.js";
import { podAddress, podName } from "../manifests/names.js";
import { TEMPLATE_ANNOTATION } from "../manifests/pod-template.js";
import { placementOf } from "../manifests/stateful-set.js";
import type { ClaimState, Ledger, Member, NodeState, Observation, PodState, RegionState } from "../plan/observation.js";
import type { LedgerCluster } from "../resources/ledger-cluster.js";
import type { Answers } from "./ask-nodes.js";
import { extentOf, matchesSelector, type RegionInventory } from "./inventory.js";

const VOLUME_NODE = "volume.kubernetes.io/selected-node";
const STUCK_REASONS = /^(ErrImage|ImagePullBackOff|InvalidImageName|CrashLoopBackOff|(Create|Run)Container)/;

export function observe(
  cluster: LedgerCluster,
  inventory: RegionInventory[],
  nodes: Stored<"Node">[],
  answers: Answers,
): Observation {
  return {
    recorded: { clusterId: cluster.status?.clusterId, founder: cluster.status?.founder },
    regions: inventory.map((region) => regionState(cluster, region, nodes, answers)),
    ledger: answers.status?.current ? ledgerState(answers.status) : undefined,
  };
}

function ledgerState({ nodes, groups, regions, settled }: LedgerStatus): Ledger {
  const members = nodes.map(({ id, address, role, caughtUp }) => ({
    id,
    address,
    role: role as Member["role"],
    caughtUp,
  }));
  // A shard none of whose replicas answers lists no voters. Any node of its region may be one.
  const silentGroups = groups
    .filter(({ voters }) => voters.length === 0)
    .flatMap((group) => {
      const residents = nodes.filter(({ region }) => region === group.region);
      const isExpected =
        residents.length > 0 || regions.some(({ name, awaitingRestore }) => name === group.region && awaitingRestore);
      const voters = residents.filter(({ role }) => role !== "learner").map(({ id }) => id);
      return isExpected ? [{ ...group, voters }] : [];
    });
  return { members, groups: [...groups.filter(({ voters }) => voters.length > 0), ...silentGroups], regions, settled };
}

function regionState(
  cluster: LedgerCluster,
  held: RegionInventory,
  nodes: Stored<"Node">[],
  answers: Answers,
): RegionState {
  const { name, wanted, statefulSet: set, pods, claims } = held;
  const placement = set ? placementOf(set) : (held.region?.spec.nodeSelector ?? {});
  const narrowed = { ...cluster.spec.podTemplate?.spec?.nodeSelector, ...placement };
  const isUsable = (node: Stored<"Node">) => isMarkedTrue(node, "Ready") && !node.spec?.unschedulable;
  const isMisplaced = (pod: Stored<"Pod">, claim: Stored<"PersistentVolumeClaim"> | undefined) => {
    // A pod that restarts cannot follow its volume to a node that has left the Region, but the data is still there.
    const volumeNode =
      isUnschedulable(pod) && claim?.spec?.volumeName ? claim.metadata.annotations?.[VOLUME_NODE] : undefined;
    const node = nodes.find(({ metadata }) => metadata.name === (pod.spec?.nodeName ?? volumeNode));
    return node !== undefined && !matchesSelector(node, placement);
  };

  const replicas = set?.spec?.replicas ?? 0;
  let length = Math.max(replicas, wanted?.replicas ?? 0, extentOf(pods), extentOf(claims));
  for (const { address } of answers.status?.nodes ?? []) {
    const ordinal = Number(/-(\d{1,3})\./.exec(address)?.[1]);
    if (address === podAddress(cluster, name, ordinal)) length = Math.max(length, ordinal + 1);
  }
  const slots = Array.from({ length }, (_, ordinal) => {
    const [pod, claim] = [pods.get(ordinal), claims.get(ordinal)];
    const slotName = podName(cluster.metadata.name, name, ordinal);
    return {
      name: slotName,
      ordinal,
      address: podAddress(cluster, name, ordinal),
      pod: pod && { ...podState(pod, set), misplaced: isMisplaced(pod, claim) },
      claim: claim && claimState(claim),
      node: nodeState(answers.nodes.get(slotName), answers.status),
    };
  });
  return {
    name,
    wanted,
    replicas,
    templateCurrent:
      !!set && !set.metadata.deletionTimestamp && set.status?.observedGeneration === set.metadata.generation,
    hasNodes: nodes.some((node) => isUsable(node) && matchesSelector(node, narrowed)),
    slots,
  };
}

function podState(pod: Stored<"Pod">, set: Stored<"StatefulSet"> | undefined): Omit<PodState, "misplaced"> {
  const newest = set?.spec?.template.metadata?.annotations?.[TEMPLATE_ANNOTATION];
  const waiting = pod.status?.containerStatuses?.map(({ state }) => state?.waiting?.reason ?? "") ?? [];
  return {
    ready: isMarkedTrue(pod, "Ready"),
    scheduled: pod.spec?.nodeName !== undefined,
    terminating: pod.metadata.deletionTimestamp !== undefined,
    outdated: newest !== undefined && pod.metadata.annotations?.[TEMPLATE_ANNOTATION] !== newest,
    stuck: isUnschedulable(pod) ? "Unschedulable" : waiting.find((reason) => STUCK_REASONS.test(reason)),
  };
}

function isUnschedulable(pod: Stored<"Pod">): boolean {
  return (
    pod.status?.conditions?.some(({ type, reason }) => type === "PodScheduled" && reason === "Unschedulable") ?? false
  );
}

function claimState({ metadata, spec, status }: Stored<"PersistentVolumeClaim">): ClaimState {
  const bound = spec?.volumeName ? "Bound" : "Pending";
  return { phase: status?.phase === "Lost" ? "Lost" : bound, terminating: metadata.deletionTimestamp !== undefined };
}

function nodeState(status: NodeStatus | undefined, ledger: LedgerStatus | undefined): NodeState | undefined {
  if (!status) return undefined;
  const { id, clusterId, reason } = status;
  let phase = status.phase as NodeState["phase"];
  // Every pod has a join list, so an empty one calls itself joining.
  if (phase === "joining" && clusterId === "") phase = "empty";
  // A node that was cut off when it was removed does not know it.
  if (ledger?.removedNodeIds.includes(id)) phase = "removed";
  return { id, clusterId, phase, reason };
}
