import type { ClusterStatus as LedgerStatus } from "../../sdk/admin/cluster.js";
import { toConditions, type Verdict } from "../kube/conditions.js";
import { clusterIdOf } from "../plan/founding.js";
import { whyImmovable } from "../plan/membership.js";
import { type Observation, type RegionState, slotsOf } from "../plan/observation.js";
import { Quorum } from "../plan/quorum.js";
import type { Step } from "../plan/step.js";
import type { LedgerBackup } from "../resources/ledger-backup.js";
import type { ClusterStatus, LedgerCluster, RegionStatus } from "../resources/ledger-cluster.js";

export interface StatusInputs {
  cluster: LedgerCluster;
  observation: Observation;
  /** Unlike the observation's, this view of the ledger may be out of date. */
  ledger: LedgerStatus | undefined;
  step: Step;
  /** Absent when the volumes were not looked at. */
  storage: Verdict | undefined;
  backups: LedgerBackup[];
  nowMs: number;
}

export function clusterStatus({
  cluster,
  observation,
  ledger,
  step,
  storage,
  backups,
  nowMs,
}: StatusInputs): ClusterStatus {
  const { reason, message } = step;
  const moving = step.kind !== "settled" && step.kind !== "blocked";
  const paused = { reason: "Paused", message: "spec.paused is set, so the operator changes nothing." };
  const verdicts: Verdict[] = [
    { type: "Ready", holds: step.kind === "settled", reason, message },
    availability(observation),
    {
      type: "Progressing",
      ...(cluster.spec.paused ? { holds: false, ...paused } : { holds: moving, reason, message }),
    },
    residency(observation),
    ...(storage ? [storage] : []),
  ];
  const unjudged = cluster.status?.conditions?.filter(({ type }) => !storage && type === "StorageSized") ?? [];
  const regions = observation.regions.map((region) => {
    const fresh = regionStatus(region, ledger);
    // Members do not leave by falling silent.
    const { voters, learners } =
      (!ledger && cluster.status?.regions?.find(({ name }) => name === region.name)) || fresh;
    return { ...fresh, voters, learners };
  });
  const ready = regions.reduce((sum, region) => sum + region.readyReplicas, 0);
  const wanted = cluster.spec.regions.reduce((sum, region) => sum + region.replicas, 0);
  const clusterId = clusterIdOf(observation);
  return {
    observedGeneration: cluster.metadata.generation,
    conditions: [...toConditions(cluster, verdicts, nowMs), ...unjudged],
    clusterId,
    founder: step.kind === "chooseFounder" && !cluster.spec.paused ? step.pod : cluster.status?.founder,
    readyNodes: `${ready}/${wanted}`,
    regions,
    lastBackup: lastBackup(backups, clusterId) ?? cluster.status?.lastBackup,
  };
}

function availability(observation: Observation): Verdict {
  const type = "Available";
  if (!clusterIdOf(observation))
    return { type, holds: false, reason: "NotFounded", message: "There is no ledger yet." };
  const lost = observation.ledger ? new Quorum(observation, observation.ledger).lost() : [{ region: "" }];
  if (lost.length === 0) return { type, holds: true, reason: "Quorum", message: "Every group has a quorum." };
  const names = new Set(lost.map(({ region }) => region || "the directory"));
  return { type, holds: false, reason: "NoQuorum", message: `Without a quorum: ${[...names].join(", ")}.` };
}

function residency(observation: Observation): Verdict {
  const type = "ResidencyCompliant";
  if (!slotsOf(observation).some(({ pod }) => pod?.misplaced)) {
    return { type, holds: true, reason: "InRegion", message: "Every pod is on a node of its Region." };
  }
  const sentences = observation.regions.flatMap((region) => {
    const obstacle = whyImmovable(region);
    const outlook = obstacle ? `It stays there, because ${obstacle}.` : "It is moved as soon as that is safe.";
    const misplaced = region.slots.filter(({ pod }) => pod?.misplaced);
    return misplaced.map(({ name }) => `${name} or its volume is on a node outside ${region.name}. ${outlook}`);
  });
  return { type, holds: false, reason: "PodOutsideRegion", message: sentences.join(" ") };
}

function regionStatus({ name, replicas, slots }: RegionState, ledger: LedgerStatus | undefined): RegionStatus {
  const members = ledger?.nodes.filter((member) => member.region === name) ?? [];
  const podsOf = (matches: (member: (typeof members)[number]) => boolean) =>
    slots.filter(({ address }) => members.some((member) => member.address === address && matches(member)));
  const leader = ledger?.groups.find((group) => group.region === name)?.leader;
  return {
    name,
    replicas,
    readyReplicas: slots.filter(({ pod }) => pod?.ready && !pod.terminating).length,
    voters: podsOf(({ role }) => role === "voter").map((slot) => slot.name),
    learners: podsOf(({ role }) => role === "learner").map((slot) => slot.name),
    leader: podsOf(({ id }) => id === leader)[0]?.name,
  };
}

function lastBackup(backups: LedgerBackup[], clusterId: string | undefined): ClusterStatus["lastBackup"] {
  const complete = backups.flatMap(({ metadata, status }) =>
    status?.completedAt && status.clusterId === clusterId
      ? [{ name: metadata.name, completedAt: status.completedAt }]
      : [],
  );
  return complete.sort((a, b) => a.completedAt.localeCompare(b.completedAt) || a.name.localeCompare(b.name)).at(-1);
}
