import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import type { Logger } from "pino";
import type { GroupId, NodeId } from "../cluster/group.js";
import type { GroupHost } from "../cluster/group-host.js";
import { PeerNetwork } from "../cluster/peer-network.js";
import type { Peers } from "../cluster/peers.js";
import { RaftHost } from "../cluster/raft-host.js";
import { Keyring } from "../storage/keyring.js";
import { LogStore } from "../storage/log-store.js";
import { Tenants } from "../tenants/tenants.js";
import { ShardPool } from "../vault/shard-pool.js";
import { ReplicatedDirectory } from "./directory.js";
import { Identity } from "./identity.js";
import { holds } from "./lookups.js";
import { DirectoryMachine } from "./machine.js";
import type { MemberOptions } from "./member-contract.js";
import { rank } from "./rank.js";
import { requireRegionName } from "./region-name.js";
import { Replicas } from "./replicas.js";

/** A peer that was heard more recently than this is taken to be up. */
const RECENTLY_MS = 3000;

/** A node that is told one of these stops being a member. They cross the wire, so their text must never change. */
export const REFUSALS = {
  removed: "This node was removed from the cluster.",
  lost: "This node was given up as lost when the cluster was recovered.",
} as const;

/** What a node is made of. No group is open yet. */
export interface Parts {
  readonly options: MemberOptions;
  readonly logger: Logger;
  readonly nodeId: NodeId;
  readonly region: string;
  readonly identity: Identity;
  readonly peers: Peers;
  readonly host: GroupHost;
  readonly directory: ReplicatedDirectory;
  readonly keyring: Keyring;
  /** Whether the keys lie under the data directory, where the node may make and replace them. */
  readonly ownsKeys: boolean;
  readonly pool: ShardPool;
  readonly replicas: Replicas;
  readonly tenants: Tenants;
  addressOf(node: NodeId): string | undefined;
  isUp(node: NodeId): boolean;
  replicasOf(shardId: GroupId): { node: NodeId; address: string }[];
  close(): Promise<void>;
}

export async function openParts(options: MemberOptions): Promise<Parts> {
  requireRegionName(options.region);
  await mkdir(options.dataDirectory, { recursive: true, mode: 0o700 });
  const log = await LogStore.open(options.dataDirectory);
  try {
    const identity = await Identity.open(options.dataDirectory, log, options.region);
    return assemble(options, log, identity, await DirectoryMachine.open(options.dataDirectory));
  } catch (error) {
    await log.close();
    throw error;
  }
}

function assemble(options: MemberOptions, log: LogStore, identity: Identity, machine: DirectoryMachine): Parts {
  const { dataDirectory, region, logger, onFatal, cacheBytes } = options;
  const { nodeId } = log;
  const state = machine.tables;
  const ownsKeys = options.keysDirectory === undefined;
  const keyring = new Keyring(options.keysDirectory ?? join(dataDirectory, "keys"));

  const isUp = (node: NodeId) => node === nodeId || (peers.lastHeard(node)?.agoMs ?? Infinity) < RECENTLY_MS;
  const addressOf = (node: NodeId): string | undefined => {
    if (node === nodeId) return peers.self.address;
    // A node knows its own address better than a directory that may have had no quorum since it moved.
    const heard = peers.lastHeard(node)?.identity.address;
    return isUp(node) ? heard : (state.nodes.get(node)?.address ?? heard);
  };
  const peers: Peers = new PeerNetwork({
    self: { node: nodeId, region, clusterId: identity.record.clusterId, address: "" },
    security: options.security,
    addressOf(node) {
      const record = state.nodes.get(node);
      return record && { address: addressOf(node) ?? record.address, region: record.region };
    },
    refusalOf(node) {
      const removal = state.removals.get(node);
      if (removal?.lost || identity.record.recovery?.lost.includes(node)) return REFUSALS.lost;
      return removal && REFUSALS.removed;
    },
  });
  const host: GroupHost = new RaftHost({
    log,
    peers,
    onFatal,
    onEvent: ({ kind, ...details }) => logger.info(details, kind.replace("-", " ")),
    electionTimeoutMs: options.electionTimeoutMs,
    retainedEntries: options.retainedEntries,
  });
  const directory = new ReplicatedDirectory(machine, host, peers, onFatal);
  const pool = new ShardPool({
    directory: join(dataDirectory, "shards"),
    keyring,
    cacheBytes,
    logger,
    onFatal,
    keyFingerprint: () => state.regions.get(region)?.keyFingerprint,
    expectedShards: () => [...state.shards.values()].filter((shard) => holds(shard, nodeId)).length,
  });
  const replicas = new Replicas({ nodeId, identity, host, directory, keyring, pool, logger });

  const replicasOf = (shardId: GroupId) => {
    const record = state.shards.get(shardId);
    const leader = host.get(shardId)?.leader;
    const others = [...(record?.replicas ?? []), ...(record?.retiring ?? [])].filter((node) => node !== nodeId);
    return rank(others, (node) => [node !== leader, !isUp(node)]).flatMap((node) => {
      const address = addressOf(node);
      return address === undefined ? [] : [{ node, address }];
    });
  };
  const tenants = new Tenants({ directory, peers, region, keyring, ownsKeys, pool, replicasOf, logger });

  async function close(): Promise<void> {
    directory.close();
    await Promise.all([tenants.close(), host.close()]);
    await pool.close();
    peers.close();
  }
  const own = { options, logger, nodeId, region, identity, peers, host, directory, keyring, ownsKeys, pool };
  return { ...own, replicas, tenants, addressOf, isUp, replicasOf, close };
}
