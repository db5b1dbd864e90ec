import { TallystickError } from "../../core/errors.js";
import type { CreateRegionRequest } from "../../proto/generated/tallystick/v1/cluster.js";
import { DIRECTORY_GROUP } from "../cluster/group.js";
import { newRegion } from "./founding.js";
import { isInUse, nodesOf, shardsOf } from "./lookups.js";
import { hasQuorum, type Observation, viewOf } from "./observation.js";
import { abandonShard } from "./placement.js";
import type { Change, DirectoryState } from "./records.js";
import { requireRegionName } from "./region-name.js";

const MAX_REGIONS = 100;
const MAX_REPLICAS = 9;
const MAX_SHARDS = 64;

export function planRegion(state: DirectoryState, { name, replicas, shards }: CreateRegionRequest): Change[] {
  requireRegionName(name);
  if (replicas > MAX_REPLICAS || shards > MAX_SHARDS) {
    const message = `A region has at most ${MAX_SHARDS} shards, of at most ${MAX_REPLICAS} replicas each.`;
    throw new TallystickError("LimitExceeded", message);
  }
  const present = state.regions.get(name);
  if (present === undefined && state.regions.size >= MAX_REGIONS) {
    throw new TallystickError("LimitExceeded", `A cluster has at most ${MAX_REGIONS} regions. Delete one first.`);
  }
  const existing = shardsOf(state, name).length;
  if (shards !== 0 && shards < existing) {
    throw new TallystickError("Conflict", `The region "${name}" has ${existing} shards, and that can only grow.`);
  }
  const before = present ?? newRegion(name);
  const value = { ...before, replicas: replicas || before.replicas, shards: shards || before.shards };
  if (value.replicas === present?.replicas && value.shards === present.shards) return [];
  return [{ table: "regions", key: name, value }];
}

export function planRegionDeletion(state: DirectoryState, seen: Observation, name: string): Change[] {
  if (!state.regions.has(name)) return [];
  const refuse = (reason: string) =>
    new TallystickError("Conflict", `The region "${name}" cannot be deleted: ${reason}`);
  // A region that was never restored has its data only in the backup. If that part is lost, this is the way on.
  const shards = shardsOf(state, name);
  const isUnrestored = shards.length > 0 && shards.every((shard) => shard.restoreFrom !== undefined);
  if (!isUnrestored && isInUse(state, name)) throw refuse("it holds organizations. Move or delete them first.");
  const others = [...state.nodes.values()].filter((node) => node.region !== name && node.role === "voter");
  if (!others.some(({ id }) => viewOf(seen, id).reachable)) {
    throw refuse("no other region has a voter that answers, so the directory would lose its quorum.");
  }
  const voters = seen.groups.get(DIRECTORY_GROUP)?.voters ?? [];
  const left = voters.filter((voter) => others.some(({ id }) => id === voter));
  if (left.length > 0 && !hasQuorum(seen, left)) {
    throw refuse("too few voters of the other regions answer, so the directory would lose its quorum.");
  }
  return [
    { table: "regions", key: name },
    ...shards.flatMap(({ id }) => abandonShard(state, id)),
    ...nodesOf(state, name).map(
      (node): Change => ({ table: "nodes", key: node.id, value: { ...node, role: "leaving" } }),
    ),
  ];
}
