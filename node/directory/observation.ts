import type { GroupId, NodeId } from "../cluster/group.js";

/** One node, as it answered a survey. */
export interface NodeView {
  reachable: boolean;
  /** Unreachable for so long, or so plainly replaced, that its replicas should go to others. */
  lost: boolean;
  /** In every group that it belongs in. */
  caughtUp: boolean;
  /** False while it shuts down, and for a while after an administrator has moved leadership to or from it. */
  balanced: boolean;
}

/** One group, as its leader sees it. */
export interface GroupView {
  leader: NodeId;
  voters: readonly NodeId[];
  learners: readonly NodeId[];
  /** The nodes that have a replica of the group's present generation open. */
  holders: readonly NodeId[];
  caughtUp: readonly NodeId[];
}

/** What the planner knows besides the directory. */
export interface Observation {
  nodes: ReadonlyMap<NodeId, NodeView>;
  /** Only the groups that have a leader. */
  groups: ReadonlyMap<GroupId, GroupView>;
}

const UNSEEN: NodeView = { reachable: false, lost: false, caughtUp: false, balanced: false };

export function viewOf(observation: Observation, node: NodeId): NodeView {
  return observation.nodes.get(node) ?? UNSEEN;
}

export function isMember(group: Pick<GroupView, "voters" | "learners">, node: NodeId): boolean {
  return group.voters.includes(node) || group.learners.includes(node);
}

/** Whether a group with these voters could commit. */
export function hasQuorum(observation: Observation, voters: readonly NodeId[]): boolean {
  return voters.filter((node) => viewOf(observation, node).reachable).length > voters.length / 2;
}
