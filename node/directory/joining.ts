import { rm } from "node:fs/promises";
import { TallystickError } from "../../core/errors.js";
import type { PeerIdentity } from "../cluster/peers.js";
import { waitFor } from "../scheduling/waiting.js";
import { MissingKeyError } from "../storage/keyring.js";
import { describeSelf, foundingKey, newRegion } from "./founding.js";
import { nodesOf } from "./lookups.js";
import { formatTooNew } from "./machine.js";
import type { Phase } from "./member-contract.js";
import type { Parts } from "./parts.js";
import { PeerMethod } from "./peer-method.js";
import { type Change, CLUSTER_KEY, type DirectoryState, type NodeRecord } from "./records.js";
import { requireRegionName } from "./region-name.js";

const DESCRIBE_TIMEOUT_MS = 3000;
const JOIN_TIMEOUT_MS = 20_000;
const RIVAL_TIMEOUT_MS = 10_000;
/** Longer than a peer that refused a connection is left alone, so that one which has just started is heard. */
const SILENT_SEED_MS = 500;
const MAX_NODES = 500;
const BEFORE_JOINING = { beforeJoining: true };

/** What a seed tells a node that has no cluster. */
export interface SeedDescription {
  node: string;
  address: string;
  phase: Phase;
  clusterId: string | undefined;
  /** Of the asker's region, if a node has joined that before. */
  keyFingerprint: string | undefined;
  /** Of the members in the asker's region. */
  neighbours: string[];
}

interface JoinRequest {
  node: Omit<NodeRecord, "role">;
  keyFingerprint: string;
}

const DESCRIBE = new PeerMethod<null, SeedDescription>("member.describe");
const JOIN = new PeerMethod<JoinRequest, { directoryGeneration: number }>("member.join");
/** Answers nothing when the keys were given with --keys: whoever did so keeps them off the nodes' disks. */
const FETCH_KEYS = new PeerMethod<null, string | undefined>("member.keys");

export function serveJoiners(parts: Parts, phase: () => Phase): void {
  const { peers, directory, identity, keyring } = parts;
  const requireMember = () => {
    if (phase() !== "member") throw new TallystickError("Unavailable", "The seed is not a member of a cluster.");
  };
  const describe = (_: null, from: PeerIdentity): SeedDescription => ({
    node: parts.nodeId,
    address: peers.self.address,
    phase: phase(),
    clusterId: identity.record.clusterId,
    keyFingerprint: directory.state.regions.get(from.region)?.keyFingerprint,
    neighbours: nodesOf(directory.state, from.region).flatMap(({ id }) => parts.addressOf(id) ?? []),
  });
  const join = async ({ node, keyFingerprint }: JoinRequest, from: PeerIdentity) => {
    requireMember();
    // Its id and region are taken from the connection, where a certificate proves the region.
    await directory.update((state) => admit(state, { ...node, id: from.node, region: from.region }, keyFingerprint));
    parts.logger.info({ node: from.node, region: from.region, address: node.address }, "node joined");
    return { directoryGeneration: identity.record.generations.directory ?? 0 };
  };
  const exportKeys = (_: null, from: PeerIdentity) => {
    requireMember();
    if (from.region !== parts.region) {
      throw new TallystickError("Forbidden", "A master key is only handed to nodes of its own region.");
    }
    return parts.ownsKeys ? Buffer.from(keyring.export()).toString() : undefined;
  };
  DESCRIBE.serve(peers, describe, BEFORE_JOINING);
  JOIN.serve(peers, join, BEFORE_JOINING);
  FETCH_KEYS.serve(peers, exportKeys, BEFORE_JOINING);
}

export function admit(state: DirectoryState, node: JoinRequest["node"], keyFingerprint: string): Change[] {
  requireRegionName(node.region);
  const format = state.cluster.get(CLUSTER_KEY)?.formatVersion ?? 0;
  if (node.supportedFormat < format) throw formatTooNew(format, node.supportedFormat);
  if (state.nodes.has(node.id)) return [];
  if (state.nodes.size >= MAX_NODES) {
    throw new TallystickError("LimitExceeded", `A cluster has at most ${MAX_NODES} nodes. Remove those that are gone.`);
  }
  const region = state.regions.get(node.region) ?? newRegion(node.region);
  if ((region.keyFingerprint ?? keyFingerprint) !== keyFingerprint) {
    throw new TallystickError("Conflict", `The region "${node.region}" has another master key by now.`);
  }
  return [
    { table: "regions", key: region.name, value: { ...region, keyFingerprint } },
    { table: "nodes", key: node.id, value: { ...node, role: "learner" } },
  ];
}

/** Those of the seeds that answer, without this node. `failures` says why the others did not. */
export async function askSeeds({ peers, options, nodeId }: Parts) {
  const answers = await Promise.allSettled(
    options.join.map(async (address) => ({
      ...(await DESCRIBE.call(peers, { address }, null, DESCRIBE_TIMEOUT_MS)),
      address,
    })),
  );
  const seeds = answers.flatMap((answer) => (answer.status === "fulfilled" ? answer.value : []));
  const failures = answers.flatMap((answer): unknown[] => (answer.status === "rejected" ? [answer.reason] : []));
  return { seeds: seeds.filter((seed) => seed.node !== nodeId), failures };
}

/** Of nodes that are told to found at once, the one with the lowest id waits for the others to give way. */
export async function requireEmptySeeds(parts: Parts): Promise<void> {
  let rival: SeedDescription | undefined;
  const startedMs = performance.now();
  await waitFor(async () => {
    const isLastCall = performance.now() - startedMs >= SILENT_SEED_MS;
    const { seeds, failures } = await askSeeds(parts);
    const member = seeds.find(({ phase }) => phase === "member");
    if (member !== undefined) {
      throw alreadyFounded(`The seed ${member.address} already belongs to the cluster ${member.clusterId}.`);
    }
    const rivals = seeds.filter(({ phase }) => phase === "founding");
    const senior = rivals.find(({ node }) => node < parts.nodeId);
    rival = senior ?? rivals[0];
    return senior !== undefined || (rival === undefined && (failures.length === 0 || isLastCall));
  }, RIVAL_TIMEOUT_MS);
  if (rival !== undefined) throw alreadyFounded(`The seed ${rival.address} is already founding a cluster.`);
}

export function alreadyFounded(fact: string): TallystickError {
  return new TallystickError("Conflict", `${fact} A cluster is founded once; other nodes enter it with --join.`);
}

/** One attempt. `MissingKeyError` and InvalidArgument mean that no later one will do better. */
export async function joinCluster(parts: Parts, seeds: readonly SeedDescription[]): Promise<void> {
  const clusters = new Set(seeds.map((seed) => seed.clusterId));
  if (clusters.size > 1) {
    const list = seeds.map(({ address, clusterId }) => `${address} (${clusterId})`).join(", ");
    throw new TallystickError("InvalidArgument", `The seeds belong to different clusters: ${list}. Correct --join.`);
  }
  // At random, so that one seed that is cut off from the quorum cannot hold the node up for ever.
  const seed = seeds[Math.floor(Math.random() * seeds.length)];
  if (seed?.clusterId === undefined) return;
  const { clusterId, address } = seed;
  const keyFingerprint = seed.keyFingerprint ?? foundingKey(parts);
  if (parts.ownsKeys && !parts.keyring.keys.some((key) => key.id === keyFingerprint)) {
    // A key made here for a region that another node then founded has never been used.
    await rm(parts.keyring.directory, { recursive: true, force: true });
    parts.keyring.reload();
  }
  await obtainKey(parts, keyFingerprint, seed.neighbours);
  const request = { node: describeSelf(parts), keyFingerprint };
  const { directoryGeneration } = await JOIN.call(parts.peers, { address }, request, JOIN_TIMEOUT_MS);
  await parts.identity.update(() => ({ clusterId, generations: { directory: directoryGeneration } }));
  parts.peers.setClusterId(clusterId);
  parts.logger.info({ clusterId, seed: address }, "joined the cluster");
}

/** Makes sure that the node holds a key, and without --keys asks the other nodes of its region for it. */
export async function obtainKey(parts: Parts, id: string, neighbours: readonly string[]): Promise<void> {
  const { keyring, peers, region } = parts;
  const isHeld = () => keyring.keys.some((key) => key.id === id);
  if (parts.ownsKeys && !isHeld()) {
    let withheld = neighbours.length === 0;
    for (const address of neighbours) {
      const keys = await FETCH_KEYS.call(peers, { address, region }, null, DESCRIBE_TIMEOUT_MS).catch(() => "");
      if (keys === undefined) withheld = true;
      else keyring.add(Buffer.from(keys));
      if (isHeld()) return;
    }
    const need = `The region "${region}" uses the master key ${id}`;
    if (withheld) throw new MissingKeyError(`${need}, which is not handed out. Give this node a copy with --keys.`);
    throw new TallystickError("Unavailable", `${need}, and none of its nodes answers to hand it over.`);
  }
  keyring.require({ id, fileName: `of the region "${region}"` });
}
