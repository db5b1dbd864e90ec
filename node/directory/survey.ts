import type { GroupId, GroupStatus, NodeId } from "../cluster/group.js";
import type { Peers } from "../cluster/peers.js";
import type { GroupView, NodeView, Observation } from "./observation.js";
import { PeerMethod } from "./peer-method.js";
import type { DirectoryState } from "./records.js";

const REPORT_TIMEOUT_MS = 2000;

export interface ReplicaReport extends Omit<GroupStatus, "progress"> {
  id: GroupId;
  generation: number;
  /** On the leader: the members that keep up with it. */
  inStep: NodeId[];
  vaults: number;
  quarantinedVaults: number;
}

/** What one node says of itself. */
export interface NodeReport {
  address: string;
  /** Why it has not caught up in every group that it belongs in. */
  behind: string | undefined;
  balanced: boolean;
  replicas: ReplicaReport[];
}

export const REPORT = new PeerMethod<null, NodeReport>("member.report");

export interface Survey extends Observation {
  reports: ReadonlyMap<NodeId, NodeReport>;
  /** The best report on each group: its leader's, or else the one with the highest term. */
  best: ReadonlyMap<GroupId, ReplicaReport>;
}

/** Asks every node at once. `isOverdue` tells whether a silent node has been silent for too long. */
export async function survey(
  peers: Peers,
  state: DirectoryState,
  isOverdue: (node: NodeId) => boolean = () => false,
): Promise<Survey> {
  const members = [...state.nodes.values()];
  const reports = new Map<NodeId, NodeReport>();
  await Promise.allSettled(
    members.map(async ({ id }) => reports.set(id, await REPORT.call(peers, { node: id }, null, REPORT_TIMEOUT_MS))),
  );
  const answering = new Set([...reports.values()].map((report) => report.address));
  const nodes = new Map<NodeId, NodeView>();
  for (const { id, address } of members) {
    const report = reports.get(id);
    nodes.set(id, {
      reachable: report !== undefined,
      // Another node at its address means that its disk was replaced.
      lost: report === undefined && (isOverdue(id) || answering.has(address)),
      caughtUp: report !== undefined && report.behind === undefined,
      balanced: report?.balanced ?? false,
    });
  }
  return { nodes, reports, ...viewGroups(state, reports) };
}

export function viewGroups(state: DirectoryState, reports: ReadonlyMap<NodeId, NodeReport>) {
  const all = [...reports].flatMap(([node, { replicas }]) => replicas.map((replica) => ({ node, ...replica })));
  const groups = new Map<GroupId, GroupView>();
  const best = new Map<GroupId, ReplicaReport>();
  for (const id of new Set(all.map((replica) => replica.id))) {
    const every = all.filter((replica) => replica.id === id);
    const generation = Math.max(state.shards.get(id)?.generation ?? 0, ...every.map((replica) => replica.generation));
    const replicas = every.filter((replica) => replica.generation === generation);
    const term = Math.max(...replicas.map((replica) => replica.term));
    // A leader of an earlier term has been deposed without knowing it, and its membership may be out of date.
    const newest = replicas.filter((replica) => replica.term === term);
    const leader = newest.find((replica) => replica.role === "leader");
    const speaker = leader ?? newest[0];
    if (speaker !== undefined) best.set(id, speaker);
    if (leader === undefined) continue;
    const holders = replicas.map((replica) => replica.node);
    // One that could not serve what its leader serves must not be given the lead, or the place of a sound voter.
    const sound = replicas.filter((replica) => replica.quarantinedVaults <= leader.quarantinedVaults);
    const caughtUp = sound.filter((replica) => replica === leader || leader.inStep.includes(replica.node));
    const { voters, learners } = leader;
    groups.set(id, { leader: leader.node, voters, learners, holders, caughtUp: caughtUp.map(({ node }) => node) });
  }
  return { groups, best };
}
