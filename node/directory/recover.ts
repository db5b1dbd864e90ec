import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { TallystickError } from "../../core/errors.js";
import type { GroupId, NodeId } from "../cluster/group.js";
import { LogStore } from "../storage/log-store.js";
import { Identity, type Recovery } from "./identity.js";
import { findNode, holds, nodesOf, organizationsOn, shardsOf } from "./lookups.js";
import { DirectoryMachine } from "./machine.js";
import type { Parts } from "./parts.js";
import { abandonShard } from "./placement.js";
import type { Change, DirectoryState, ShardRecord } from "./records.js";

/** More than any time in milliseconds before the year 2109. */
const GENERATIONS_PER_RECOVERY = 2 ** 42;

export interface RecoverOptions {
  dataDirectory: string;
  /** Nodes, by id, prefix or address, or whole regions. In a cluster of one region, every other node by default. */
  lost?: readonly string[] | undefined;
  /** Without it, nothing is changed. */
  confirm: boolean;
}

/** On a stopped node: makes it the only member of each of its groups whose quorum went with the lost nodes. */
export async function recoverMember(options: RecoverOptions): Promise<{ applied: boolean; report: string[] }> {
  const { dataDirectory } = options;
  if (!existsSync(join(dataDirectory, "member.state"))) {
    throw new TallystickError("NotFound", `${dataDirectory} holds no member of a cluster. Check --data.`);
  }
  const log = await LogStore.open(dataDirectory);
  try {
    const identity = await Identity.open(dataDirectory, log);
    const { clusterId, removal, recovery: earlier } = identity.record;
    if (clusterId === undefined || removal !== undefined) {
      throw new TallystickError("Conflict", `The node in ${dataDirectory} is not a member of a cluster.`);
    }
    const state = (await DirectoryMachine.open(dataDirectory)).tables;
    const members = log.stored().map((id) => ({ id, ...log.describe(id) }));
    const lost = [...new Set([...(earlier?.lost ?? []), ...findLost(state, log.nodeId, options.lost ?? [])])];
    const broken = members.filter(({ id, voters }) => {
      // A voter that the directory's copy does not know yet cannot have been named, and cannot be counted on.
      const left = voters.filter((node) => state.nodes.has(node) && !lost.includes(node));
      return voters.length > 0 && (left.length <= voters.length / 2 || earlier?.groups.includes(id));
    });
    const report = [
      ...lost.map((id) => `The node ${id} (${state.nodes.get(id)?.address}) is given up, and can never return.`),
      ...broken.map(
        ({ id, lastIndex, commitIndex }) =>
          `${id} goes on from this node's log, which ends at entry ${lastIndex} (${commitIndex} known to be committed).`,
      ),
      ...describeOtherShards(state, log.nodeId, lost),
    ];
    if (broken.length === 0 && ![...state.shards.values()].some((shard) => isGone(shard, lost))) {
      throw new TallystickError(
        "Conflict",
        "Every group of this node still has a quorum without those nodes. Use `tallystick cluster remove` instead.",
      );
    }
    report.push(
      "Acknowledged writes that had not reached this node are lost, revocations of access and of tokens among them.",
      "Writes in its log that were never acknowledged take effect. A client that saw a lost block reports a rollback.",
    );
    if (!options.confirm) return { applied: false, report };

    // Recorded first: after a crash in between, the node refuses the lost ones, and this command can be run again.
    const recovery = { id: randomBytes(8).toString("hex"), lost, groups: broken.map(({ id }) => id) };
    const generations = { ...identity.record.generations };
    for (const { id } of broken) generations[id] = recoveredGeneration(generations[id] ?? 0, Date.now());
    await identity.update(() => ({ recovery, generations }));
    for (const { id } of broken) await log.forceSoleVoter(id);
    return { applied: true, report };
  } finally {
    await log.close();
  }
}

/**
 * Two survivors may each recover a group without knowing of the other. Their logs must never meet, so they get
 * different generations. The earlier recovery, which may have taken writes by then, gets the one that prevails.
 */
function recoveredGeneration(before: number, nowMs: number): number {
  const recoveries = Math.floor(before / GENERATIONS_PER_RECOVERY) + 1;
  return (recoveries + 1) * GENERATIONS_PER_RECOVERY - nowMs;
}

/** Once the recovered node runs: tells the directory what was decided. */
export async function finishRecovery({ identity, directory, nodeId, logger }: Parts): Promise<void> {
  const { recovery, generations } = identity.record;
  if (recovery === undefined) return;
  await directory.update((state) => recoveryChanges(state, nodeId, recovery, generations));
  await directory.save();
  await identity.update(() => ({ recovery: undefined }));
  logger.warn({ lost: recovery.lost, groups: recovery.groups }, "cluster recovered");
}

function recoveryChanges(
  state: DirectoryState,
  self: NodeId,
  { lost, groups }: Recovery,
  generations: Readonly<Record<GroupId, number>>,
): Change[] {
  const changes = lost.flatMap((id): Change[] => [
    { table: "nodes", key: id },
    { table: "removals", key: id, value: { id, removedMs: Date.now(), lost: true } },
  ]);
  const row = state.nodes.get(self);
  if (row !== undefined) changes.push({ table: "nodes", key: self, value: { ...row, role: "voter" } });
  const survives = (node: NodeId) => !lost.includes(node);
  for (const shard of state.shards.values()) {
    const value = { ...shard, replicas: shard.replicas.filter(survives), retiring: shard.retiring.filter(survives) };
    const generation = generations[shard.id] ?? 0;
    if (groups.includes(shard.id) && generation >= shard.generation) {
      value.generation = generation;
      value.replicas = [...new Set([...value.replicas, self])].sort();
      value.retiring = [];
    } else if (isGone(shard, lost)) {
      changes.push(...abandonShard(state, shard.id));
      continue;
    }
    changes.push({ table: "shards", key: shard.id, value });
  }
  for (const region of state.regions.values()) {
    const nodes = nodesOf(state, region.name);
    const isWipedOut =
      nodes.length > 0 &&
      !nodes.some(({ id }) => survives(id)) &&
      shardsOf(state, region.name).every((shard) => !shard.restoreFrom);
    // Nothing sealed under its key is left, so the next node to join the region may bring another.
    if (isWipedOut)
      changes.push({ table: "regions", key: region.name, value: { ...region, keyFingerprint: undefined } });
  }
  return changes;
}

function findLost(state: DirectoryState, self: NodeId, names: readonly string[]): NodeId[] {
  const others = [...state.nodes.values()].filter((node) => node.id !== self);
  if (names.length === 0) {
    if (others.every((node) => node.region === state.nodes.get(self)?.region)) return others.map((node) => node.id);
    const list = others.map(({ id, region, address }) => `${id} (${region}, ${address})`).join(", ");
    throw new TallystickError(
      "InvalidArgument",
      `The cluster has several regions, so name the nodes or regions that are gone with --lost. Its nodes: ${list}.`,
    );
  }
  const named = names.flatMap((name) => {
    if (state.regions.has(name)) return nodesOf(state, name);
    // Running the same command on a second survivor is no mistake.
    return state.removals.has(name) ? [] : [findNode(state, name)];
  });
  return named.map((node) => node.id).filter((id) => id !== self);
}

function describeOtherShards(state: DirectoryState, self: NodeId, lost: readonly NodeId[]): string[] {
  return [...state.shards.values()].flatMap((shard) => {
    if (holds(shard, self)) return [];
    if (isGone(shard, lost)) {
      const count = organizationsOn(state, shard.id).length;
      return `${shard.id} (${shard.region}) has no replica left: its ${count} organization(s) are deleted for good.`;
    }
    const left = shard.replicas.filter((node) => !lost.includes(node));
    if (!shard.founded || left.length > shard.replicas.length / 2) return [];
    return `${shard.id} (${shard.region}) has no quorum either: once this node runs, recover ${left[0]} as well.`;
  });
}

function isGone(shard: ShardRecord, lost: readonly NodeId[]): boolean {
  return shard.founded && [...shard.replicas, ...shard.retiring].every((node) => lost.includes(node));
}
