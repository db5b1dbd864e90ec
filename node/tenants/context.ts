import type { Logger } from "pino";
import type { GroupId, NodeId } from "../cluster/group.js";
import type { Peers } from "../cluster/peers.js";
import type { Directory } from "../directory/records.js";
import type { Keyring } from "../storage/keyring.js";
import type { ShardPool } from "../vault/shard-pool.js";

/** The parts of a node that tenant administration works with. */
export interface TenantContext {
  directory: Directory;
  peers: Peers;
  region: string;
  keyring: Keyring;
  /** True without `--keys`: the nodes make their master keys, and hand them to each other. */
  ownsKeys: boolean;
  pool: ShardPool;
  /** The other nodes that hold a shard, its leader first if known. */
  replicasOf(shardId: GroupId): { node: NodeId }[];
  logger: Logger;
}
