/** Everything that the planner knows. It is read afresh for each step, so a restart of the operator loses nothing. */
export interface Observation {
  /** From the LedgerCluster's status. */
  recorded: { clusterId: string | undefined; founder: string | undefined };
  /** Those of the spec in its order, then those that were dropped from it and still have pods or volumes. */
  regions: RegionState[];
  /** Read after the nodes were asked. Absent when no node could confirm it with the directory's leader. */
  ledger: Ledger | undefined;
}

export interface RegionState {
  name: string;
  /** Absent once the region is dropped from the spec. */
  wanted: { replicas: number; shards: number } | undefined;
  /** The StatefulSet's size. */
  replicas: number;
  /** Whether a pod that is deleted now comes back from the newest template. */
  templateCurrent: boolean;
  /** Whether some node that the Region allows can take a pod. */
  hasNodes: boolean;
  /** By ordinal, with no gaps, up to the last that has a pod, a claim or a member, or should have. */
  slots: Slot[];
}

/** One ordinal of a StatefulSet. Pods, volumes and members come and go in it; its name and address stay. */
export interface Slot {
  name: string;
  ordinal: number;
  address: string;
  pod: PodState | undefined;
  claim: ClaimState | undefined;
  /** Absent when the node does not answer, which says nothing of its membership. */
  node: NodeState | undefined;
}

export interface PodState {
  ready: boolean;
  scheduled: boolean;
  terminating: boolean;
  /** Made from an older template. */
  outdated: boolean;
  /** Why it is not running and will not start unaided, such as ImagePullBackOff. */
  stuck: string | undefined;
  /** On a node that its Region does not allow, or unschedulable because its volume is. */
  misplaced: boolean;
}

export interface ClaimState {
  /** A pending claim has never had a volume. */
  phase: "Pending" | "Bound" | "Lost";
  terminating: boolean;
}

export interface NodeState {
  id: string;
  /** Empty until it has founded or joined a ledger. */
  clusterId: string;
  phase: "empty" | "founding" | "joining" | "member" | "removed";
  /** Why it is not ready. */
  reason: string;
}

export interface Ledger {
  members: Member[];
  groups: Group[];
  regions: { name: string; shards: number; organizations: number; awaitingRestore: boolean }[];
  /** Every group has a leader and the members that it should have. */
  settled: boolean;
}

export interface Member {
  id: string;
  address: string;
  role: "learner" | "voter" | "leaving";
  caughtUp: boolean;
}

export interface Group {
  /** Empty for the directory. */
  region: string;
  leader: string;
  voters: string[];
  caughtUp: string[];
}

export function slotsOf(observation: Observation): Slot[] {
  return observation.regions.flatMap((region) => region.slots);
}

/** Two members share an address when a volume was lost: the old one, and the empty node that took its place. */
export function membersAt(ledger: Ledger, slot: Slot): Member[] {
  return ledger.members.filter((member) => member.address === slot.address);
}
