import { TallystickError } from "../../core/errors.js";
import type { TransferLeaderRequest } from "../../proto/generated/tallystick/v1/cluster.js";
import { DIRECTORY_GROUP, type GroupId, type NodeId } from "../cluster/group.js";
import { waitFor } from "../scheduling/waiting.js";
import { findNode, holds, isInUse, nodesOf, SHORTEST_PREFIX, shardsOf } from "./lookups.js";
import { hasQuorum, type Observation, viewOf } from "./observation.js";
import type { Parts } from "./parts.js";
import { PeerMethod } from "./peer-method.js";
import { rank } from "./rank.js";
import type { Change, DirectoryState, NodeRecord } from "./records.js";
import { isSettled } from "./steps.js";
import { TAKE_STEP } from "./steward.js";
import { survey } from "./survey.js";

/** How long a call waits to see its change carried out. The change goes on regardless. */
const SETTLE_MS = 5000;

export const SUSPEND_BALANCING = new PeerMethod<null, void>("member.suspend-balancing");

export async function promoteNode({ directory, peers }: Parts, name: string): Promise<void> {
  await directory.refresh();
  const { id } = findNode(directory.state, name);
  const report = (await survey(peers, directory.state)).reports.get(id);
  await directory.update((state) => {
    const node = findNode(state, id);
    if (node.role === "voter") return [];
    const obstacle = report === undefined ? "It does not answer." : report.behind;
    if (obstacle !== undefined || node.role === "leaving") {
      throw new TallystickError("Conflict", `The node ${id} cannot vote before it has caught up. ${obstacle ?? ""}`);
    }
    return [{ table: "nodes", key: id, value: { ...node, role: "voter" } }];
  });
  await waitFor(async () => isSettled(directory.state, await survey(peers, directory.state)), SETTLE_MS);
}

/** Tells whether the node is out of every group yet. */
export async function removeNode({ directory, peers, nodeId, identity }: Parts, name: string): Promise<boolean> {
  const wasRemoved = () =>
    name.length >= SHORTEST_PREFIX && [...directory.state.removals.keys()].some((id) => id.startsWith(name));
  if (wasRemoved()) return true;
  await directory.refresh().catch((cause) => {
    const message =
      "No node can be removed while the directory has no quorum. Bring nodes back, " +
      "or if they are gone for good, see: tallystick cluster recover";
    throw new TallystickError("Unavailable", message, { cause });
  });
  if (wasRemoved()) return true;
  const { id } = findNode(directory.state, name);
  const seen = await survey(peers, directory.state);
  await directory.update((state) => {
    const node = state.nodes.get(id);
    return node === undefined || node.role === "leaving" ? [] : planRemoval(state, seen, node);
  });
  if (id !== nodeId) return waitFor(() => !directory.state.nodes.has(id), SETTLE_MS);
  // Once it is out of the directory, a node that removes itself could answer no further call.
  const isOut = () => identity.record.removal !== undefined;
  const holdsShards = () => [...directory.state.shards.values()].some((shard) => holds(shard, id));
  return (await waitFor(() => !holdsShards(), SETTLE_MS)) && waitFor(isOut, 4 * SETTLE_MS);
}

/** Throws Conflict, with the reason, if the cluster could not go on without the node. Pure. */
export function planRemoval(state: DirectoryState, seen: Observation, node: NodeRecord): Change[] {
  const refuse = (reason: string) =>
    new TallystickError("Conflict", `The node ${node.id} cannot be removed: ${reason}`);
  const stays = (id: NodeId) => id !== node.id && state.nodes.get(id)?.role !== "leaving";
  const isLast = !nodesOf(state, node.region).some(({ id }) => stays(id));
  const shards = shardsOf(state, node.region).filter((shard) => shard.founded && holds(shard, node.id));
  for (const id of [DIRECTORY_GROUP, ...(isLast ? [] : shards.map((shard) => shard.id))]) {
    const group = seen.groups.get(id);
    if (group === undefined) throw refuse(`${id} has no leader. Bring its other nodes back first.`);
    const left = group.voters.filter(stays);
    const pool = id === DIRECTORY_GROUP ? [...state.nodes.values()] : nodesOf(state, node.region);
    const heirs = pool.filter((other) => other.role === "voter" && stays(other.id)).map((other) => other.id);
    if (left.length === 0 && !heirs.some((heir) => viewOf(seen, heir).reachable)) {
      throw refuse(`it is the only voter of ${id}, which would lose its quorum. Add and promote another node first.`);
    }
    if (left.length > 0 && !hasQuorum(seen, left)) {
      const down = left.filter((voter) => !viewOf(seen, voter).reachable).join(", ");
      throw refuse(`${id} would lose its quorum, since ${down} does not answer. Bring that back or remove it first.`);
    }
  }
  const leaving: Change = { table: "nodes", key: node.id, value: { ...node, role: "leaving" } };
  if (!isLast) return [leaving];
  if (isInUse(state, node.region)) {
    throw refuse(`it is the last node of "${node.region}", which holds organizations. Move or delete them first.`);
  }
  const region = state.regions.get(node.region);
  return [
    leaving,
    ...shardsOf(state, node.region).map(({ id }): Change => ({ table: "shards", key: id })),
    // The key goes with the last node, so the next one to come brings its own.
    { table: "regions", key: node.region, value: region && { ...region, keyFingerprint: undefined } },
  ];
}

/** Returns the groups whose leader changed. A shard's leadership moves without the directory's quorum too. */
export async function transferLeader(parts: Parts, request: TransferLeaderRequest): Promise<GroupId[]> {
  const { directory, peers } = parts;
  const { id: node } = findNode(directory.state, request.node);
  const seen = await survey(peers, directory.state);
  const groups = [...seen.groups].filter(([id, group]) =>
    request.group === "" ? group.voters.includes(node) : id === request.group,
  );
  if (groups.length === 0 && !request.away) {
    const reason =
      request.group === "" ? `The node ${node} votes in no group that has a leader` : "No such group has a leader";
    throw new TallystickError("Conflict", `${reason}. Check it with: tallystick cluster status`);
  }
  const moves = groups
    .filter(([, group]) => (group.leader === node) === request.away && (!request.away || group.voters.length > 1))
    .map(([id, group]) => {
      const able = group.voters.filter((voter) => voter !== group.leader && group.caughtUp.includes(voter));
      const led = (voter: NodeId) => [...seen.groups.values()].filter(({ leader }) => leader === voter).length;
      const heir = request.away ? rank(able, (voter) => [led(voter)])[0] : able.find((voter) => voter === node);
      if (heir !== undefined) return { id, leader: group.leader, heir };
      const who = request.away ? "No other node is" : `The node ${node} is not`;
      throw new TallystickError("Conflict", `${who} a voter of ${id} that has caught up, so it cannot take the lead.`);
    });
  if (viewOf(seen, node).reachable) await SUSPEND_BALANCING.call(peers, { node }, null);
  for (const { id, leader, heir } of moves) {
    await TAKE_STEP.call(peers, { node: leader }, { group: id, action: "transferLeadership", node: heir });
  }
  return moves.map(({ id }) => id);
}
