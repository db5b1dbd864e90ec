import { isDeepStrictEqual } from "node:util";
import { DIRECTORY_GROUP, type GroupId, type NodeId } from "../cluster/group.js";
import { holds, nodesOf, organizationsOn, shardsOf } from "./lookups.js";
import { isMember, type Observation, viewOf } from "./observation.js";
import { rank } from "./rank.js";
import {
  type Change,
  CLUSTER_KEY,
  type DirectoryState,
  type NodeRecord,
  type RegionRecord,
  type ShardRecord,
} from "./records.js";

/** A lost node keeps its place unless this many others can vote: fewer would tolerate no failure either. */
export const SMALLEST_SAFE_GROUP = 3;
const REMEMBERED_REMOVALS = 1000;

export interface PlanInputs {
  nowMs: number;
  newShardId(): GroupId;
}

/** Decides which nodes should hold which shards, and keeps the books of nodes that come and go. Pure. */
export function planPlacement(state: DirectoryState, observation: Observation, inputs: PlanInputs): Change[] {
  return [
    ...[...state.regions.values()].flatMap((region) => placeRegion(state, observation, region, inputs)),
    ...promoteLearners(state, observation),
    ...finishRemovals(state, observation, inputs.nowMs),
    ...raiseFormat(state),
  ];
}

/** Forgets a shard whose data is gone, and the organizations that lived on it. */
export function abandonShard(state: DirectoryState, shard: GroupId): Change[] {
  const rows = organizationsOn(state, shard).flatMap(({ id }): Change[] => [
    { table: "organizations", key: id },
    { table: "sagas", key: id },
  ]);
  return [{ table: "shards", key: shard }, ...rows];
}

/** A region's nodes, and how many replicas each has been given so far. */
interface Ground {
  region: RegionRecord;
  observation: Observation;
  /** Those that are not leaving. */
  nodes: NodeRecord[];
  load(node: NodeRecord): number;
}

function placeRegion(state: DirectoryState, observation: Observation, region: RegionRecord, inputs: PlanInputs) {
  const shards = shardsOf(state, region.name);
  const nodes = nodesOf(state, region.name).filter((node) => node.role !== "leaving");
  const load = (node: NodeRecord) => shards.filter((shard) => shard.replicas.includes(node.id)).length;
  const ground: Ground = { region, observation, nodes, load };
  while (shards.length < region.shards && chooseFounder(ground) !== undefined) {
    const id = inputs.newShardId();
    shards.push({ id, region: region.name, replicas: [], retiring: [], founded: false, generation: 0 });
  }
  for (const [at, shard] of shards.entries()) {
    shards[at] = shard.founded ? placeShard(ground, shard) : placeFounder(ground, shard);
  }
  const changed = shards.filter((shard) => !isDeepStrictEqual(shard, state.shards.get(shard.id)));
  const planned = changed.length > 0 ? changed : evenOut(ground, shards);
  return planned.map((value): Change => ({ table: "shards", key: value.id, value }));
}

function chooseFounder({ nodes, observation, load }: Ground): NodeRecord | undefined {
  const able = nodes.filter((node) => node.role === "voter" && viewOf(observation, node.id).reachable);
  return rank(able, (node) => [load(node)])[0];
}

function placeFounder(ground: Ground, shard: ShardRecord): ShardRecord {
  const present = ground.nodes.find((node) => node.id === shard.replicas[0]);
  if (present !== undefined && !viewOf(ground.observation, present.id).lost) return shard;
  const founder = chooseFounder(ground);
  if (founder === undefined && shard.replicas.length === 0) return shard;
  // The earlier founder may have made the group already. A new generation keeps the two apart.
  return { ...shard, replicas: founder === undefined ? [] : [founder.id], generation: shard.generation + 1 };
}

function placeShard({ region, observation, nodes, load }: Ground, shard: ShardRecord): ShardRecord {
  const group = observation.groups.get(shard.id);
  if (group === undefined) return shard;
  const isPlaced = (node: NodeRecord) => shard.replicas.includes(node.id);
  const usable = nodes.filter((node) => {
    const { lost, reachable } = viewOf(observation, node.id);
    return !lost && (reachable || isPlaced(node));
  });
  const chosen = rank(usable, (node) => [
    node.role !== "voter",
    !isPlaced(node),
    !viewOf(observation, node.id).reachable,
    load(node),
  ]).slice(0, region.replicas);
  const voting = chosen.filter((node) => node.role === "voter").length;
  if (voting < Math.min(region.replicas, SMALLEST_SAFE_GROUP)) {
    chosen.push(...nodes.filter((node) => isPlaced(node) && viewOf(observation, node.id).lost));
  }
  const replicas = chosen.map((node) => node.id).sort();
  // A replica retires for at least one round, in case it was being added while the group was observed.
  const retiring = [...shard.replicas, ...shard.retiring.filter((node) => isMember(group, node))];
  return { ...shard, replicas, retiring: retiring.filter((node) => !replicas.includes(node)).sort() };
}

/** Moves one replica from the fullest node to the emptiest, and only while nothing else in the region is moving. */
function evenOut({ observation, nodes, load }: Ground, shards: ShardRecord[]): ShardRecord[] {
  const isQuiet = (shard: ShardRecord) => {
    const group = observation.groups.get(shard.id);
    const inStep = (node: NodeId) => group?.voters.includes(node) && group.caughtUp.includes(node);
    return shard.founded && shard.retiring.length === 0 && shard.replicas.every(inStep);
  };
  if (!shards.every(isQuiet)) return [];
  const able = nodes.filter((node) => node.role === "voter" && viewOf(observation, node.id).reachable);
  const ranked = rank(able, (node) => [load(node)]);
  const [emptiest, fullest] = [ranked[0], ranked.at(-1)];
  if (emptiest === undefined || fullest === undefined || load(fullest) - load(emptiest) < 2) return [];
  const shard = shards.find(({ replicas }) => replicas.includes(fullest.id) && !replicas.includes(emptiest.id));
  if (shard === undefined) return [];
  const replicas = [...shard.replicas.filter((node) => node !== fullest.id), emptiest.id].sort();
  return [{ ...shard, replicas, retiring: [fullest.id] }];
}

function promoteLearners(state: DirectoryState, observation: Observation): Change[] {
  return [...state.nodes.values()]
    .filter((node) => node.role === "learner" && node.autoPromote && viewOf(observation, node.id).caughtUp)
    .map((node) => ({ table: "nodes", key: node.id, value: { ...node, role: "voter" } }));
}

function finishRemovals(state: DirectoryState, observation: Observation, nowMs: number): Change[] {
  const directory = observation.groups.get(DIRECTORY_GROUP);
  const gone = [...state.nodes.values()].filter(
    ({ id, role }) =>
      role === "leaving" &&
      directory !== undefined &&
      !isMember(directory, id) &&
      ![...state.shards.values()].some((shard) => holds(shard, id)),
  );
  const forgotten = [...state.removals.keys()].slice(0, -REMEMBERED_REMOVALS);
  return [
    ...gone.flatMap(({ id }): Change[] => [
      { table: "nodes", key: id },
      { table: "removals", key: id, value: { id, removedMs: nowMs, lost: false } },
    ]),
    ...forgotten.map((key): Change => ({ table: "removals", key })),
  ];
}

function raiseFormat(state: DirectoryState): Change[] {
  const cluster = state.cluster.get(CLUSTER_KEY);
  const formatVersion = Math.min(...[...state.nodes.values()].map((node) => node.supportedFormat));
  if (cluster === undefined || state.nodes.size === 0 || formatVersion <= cluster.formatVersion) return [];
  return [{ table: "cluster", key: CLUSTER_KEY, value: { ...cluster, formatVersion } }];
}
