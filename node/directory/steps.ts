import { DIRECTORY_GROUP, type GroupId, type NodeId } from "../cluster/group.js";
import { holds, shardsOf } from "./lookups.js";
import { type GroupView, hasQuorum, isMember, type Observation, viewOf } from "./observation.js";
import { SMALLEST_SAFE_GROUP } from "./placement.js";
import { rank } from "./rank.js";
import type { DirectoryState, NodeRecord } from "./records.js";

export const MAX_DIRECTORY_VOTERS = 5;

/** One change for a group's leader to make. */
export interface Step {
  group: GroupId;
  action: "addLearner" | "promote" | "remove" | "transferLeadership";
  node: NodeId;
}

interface Wanted {
  members: readonly NodeId[];
  voters: readonly NodeId[];
  /** Not even while one voter replaces another. */
  maxVoters: number;
}

/** The next step, at most one for each group, towards the membership that the directory asks for. Pure. */
export function planSteps(state: DirectoryState, observation: Observation): Step[] {
  const steps = [...observation.groups].flatMap(([id, group]) => {
    const wanted = wantedMembers(state, observation, id, group);
    const step = wanted && nextStep(observation, group, wanted);
    return step === undefined ? [] : [{ group: id, ...step }];
  });
  if (steps.length > 0) return steps;
  return [...state.regions.keys()].flatMap((region) => spreadLeaders(state, observation, region));
}

/** Whether every group has a leader, and exactly the members that it should have. */
export function isSettled(state: DirectoryState, observation: Observation): boolean {
  const same = (left: readonly NodeId[], right: readonly NodeId[]) =>
    left.length === right.length && left.every((node) => right.includes(node));
  return [DIRECTORY_GROUP, ...state.shards.keys()].every((id) => {
    const group = observation.groups.get(id);
    const wanted = group && wantedMembers(state, observation, id, group);
    if (group === undefined || wanted === undefined) return false;
    return same(group.voters, wanted.voters) && same([...group.voters, ...group.learners], wanted.members);
  });
}

function wantedMembers(state: DirectoryState, seen: Observation, id: GroupId, group: GroupView): Wanted | undefined {
  if (id === DIRECTORY_GROUP) {
    // A leaving node serves its shards to the end, and for that its copy of the tokens must stay up to date.
    const stillServes = (node: NodeId) =>
      viewOf(seen, node).reachable &&
      isMember(group, node) &&
      [...state.shards.values()].some((shard) => holds(shard, node));
    const staying = [...state.nodes.values()].filter((node) => node.role !== "leaving" || stillServes(node.id));
    const voters = chooseDirectoryVoters(staying, seen, group);
    return { members: staying.map((node) => node.id), voters, maxVoters: MAX_DIRECTORY_VOTERS };
  }
  const shard = state.shards.get(id);
  if (!shard?.founded) return undefined;
  const voters = shard.replicas.filter((node) => state.nodes.get(node)?.role === "voter");
  return { members: shard.replicas, voters, maxVoters: Infinity };
}

/** Takes each from the region that has the fewest so far, and otherwise leaves the votes where they are. */
function chooseDirectoryVoters(nodes: NodeRecord[], observation: Observation, group: GroupView): NodeId[] {
  const votes = (node: NodeRecord) => group.voters.includes(node.id);
  const isLost = (node: NodeRecord) => viewOf(observation, node.id).lost;
  const isReachable = (node: NodeRecord) => viewOf(observation, node.id).reachable;
  let left = nodes.filter((node) => !isLost(node) && (votes(node) || (node.role === "voter" && isReachable(node))));
  const chosen: NodeRecord[] = [];
  while (chosen.length < MAX_DIRECTORY_VOTERS) {
    const taken = (node: NodeRecord) => chosen.filter(({ region }) => region === node.region).length;
    const [next, ...rest] = rank(left, (node) => [taken(node), !votes(node), !isReachable(node)]);
    if (next === undefined) break;
    chosen.push(next);
    left = rest;
  }
  if (chosen.length < SMALLEST_SAFE_GROUP) chosen.push(...nodes.filter((node) => votes(node) && isLost(node)));
  return chosen.slice(0, MAX_DIRECTORY_VOTERS).map((node) => node.id);
}

function nextStep(observation: Observation, group: GroupView, wanted: Wanted): Omit<Step, "group"> | undefined {
  const isReachable = (node: NodeId) => viewOf(observation, node).reachable;
  const stray = group.learners.find((node) => !wanted.members.includes(node));
  if (stray !== undefined) return { action: "remove", node: stray };
  const absent = wanted.members.find((node) => !isMember(group, node) && group.holders.includes(node));
  if (absent !== undefined) return { action: "addLearner", node: absent };

  const coming = wanted.voters.filter((node) => !group.voters.includes(node) && isReachable(node));
  const surplus = group.voters.filter((node) => !wanted.voters.includes(node));
  const ready = coming.find((node) => group.learners.includes(node) && group.caughtUp.includes(node));
  // One voter too many at a time is enough to swap them all.
  const isFull = group.voters.length >= wanted.maxVoters;
  const crowded = group.voters.length > wanted.voters.length || (isFull && ready !== undefined);
  if (ready !== undefined && !crowded) return { action: "promote", node: ready };

  // A working voter stays until its successor can vote. A surplus voter that is still wanted returns as a learner.
  const going = rank(surplus, (node) => [isReachable(node), node === group.leader]).find((node) => {
    const others = group.voters.filter((voter) => voter !== node);
    return (crowded || coming.length === 0) && hasQuorum(observation, others);
  });
  if (going === undefined) return ready === undefined || isFull ? undefined : { action: "promote", node: ready };
  if (going !== group.leader) return { action: "remove", node: going };
  const heirs = group.voters.filter((node) => wanted.voters.includes(node) && group.caughtUp.includes(node));
  return heirs[0] === undefined ? undefined : { action: "transferLeadership", node: heirs[0] };
}

/** Moves one shard's leadership to a voter that leads at least two fewer. */
function spreadLeaders(state: DirectoryState, observation: Observation, region: string): Step[] {
  const groups = shardsOf(state, region).flatMap(({ id }) => {
    const group = observation.groups.get(id);
    return group === undefined ? [] : [{ id, ...group }];
  });
  const led = (node: NodeId) => groups.filter((group) => group.leader === node).length;
  const isBalanced = (node: NodeId) => viewOf(observation, node).balanced;
  for (const group of rank(groups, ({ leader }) => [-led(leader)])) {
    const able = group.voters.filter((node) => group.caughtUp.includes(node) && isBalanced(node));
    const [node] = rank(able, (voter) => [led(voter)]);
    if (node !== undefined && isBalanced(group.leader) && led(group.leader) - led(node) >= 2) {
      return [{ group: group.id, action: "transferLeadership", node }];
    }
  }
  return [];
}
