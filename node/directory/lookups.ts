import { TallystickError } from "../../core/errors.js";
import type { GroupId, NodeId } from "../cluster/group.js";
import type { DirectoryState, NodeRecord, OrganizationRecord, ShardRecord } from "./records.js";

/** Shorter prefixes would make a slip of the finger name some node. */
export const SHORTEST_PREFIX = 4;

/** By id, by a prefix of it, or by address. */
export function findNode(state: DirectoryState, name: string): NodeRecord {
  const [node, ...others] = [...state.nodes.values()].filter(
    ({ id, address }) => address === name || (name.length >= SHORTEST_PREFIX && id.startsWith(name)),
  );
  if (node === undefined) {
    throw new TallystickError("NotFound", "The cluster has no such node. List them with: tallystick cluster status");
  }
  if (others.length > 0) {
    const ids = [node, ...others].map(({ id }) => id).join(", ");
    throw new TallystickError("InvalidArgument", `That could be any of the nodes ${ids}. Give one of these ids.`);
  }
  return node;
}

export function shardsOf(state: DirectoryState, region: string): ShardRecord[] {
  return [...state.shards.values()].filter((shard) => shard.region === region);
}

export function nodesOf(state: DirectoryState, region: string): NodeRecord[] {
  return [...state.nodes.values()].filter((node) => node.region === region);
}

export function holds(shard: ShardRecord, node: NodeId): boolean {
  return shard.replicas.includes(node) || shard.retiring.includes(node);
}

export function organizationsOn(state: DirectoryState, shard: GroupId): OrganizationRecord[] {
  return [...state.organizations.values()].filter((organization) => organization.shard === shard);
}

/** Whether an organization lives in the region, or is on its way in or out. */
export function isInUse(state: DirectoryState, region: string): boolean {
  const isHere = (shard: unknown) => typeof shard === "string" && state.shards.get(shard)?.region === region;
  return (
    [...state.organizations.values()].some(({ shard }) => isHere(shard)) ||
    [...state.sagas.values()].some((saga) => Object.values(saga).some(isHere))
  );
}

export function regionOf(state: DirectoryState, shard: GroupId): string {
  return state.shards.get(shard)?.region ?? "";
}
