import type { Logger } from "pino";
import type { Role, Service } from "../api/call.js";
import type { GroupId, GroupStatus, NodeId } from "../cluster/group.js";
import type { HostCounters } from "../cluster/group-host.js";
import type { PeerSecurity } from "../cluster/peer-security.js";
import type { Peers } from "../cluster/peers.js";
import type { Shard } from "../vault/shard.js";

export interface MemberOptions {
  dataDirectory: string;
  keysDirectory?: string | undefined;
  region: string;
  /** Seeds, which may include this node. */
  join: readonly string[];
  autoPromote: boolean;
  /** Of this release. */
  version: string;
  cacheBytes: number;
  electionTimeoutMs?: number | undefined;
  retainedEntries?: number | undefined;
  /** How long a node may be unreachable before its replicas go to others; five minutes by default. */
  replaceAfterMs?: number | undefined;
  security: PeerSecurity;
  logger: Logger;
  /** The node cannot go on, and the process must exit. The message holds no tenant text. */
  onFatal(error: Error): void;
}

/** Empty: no cluster and no seeds. A removed node keeps running, and serves nothing. */
export type Phase = "empty" | "founding" | "joining" | "member" | "removed";

/** Where an organization is served. */
export interface Home {
  organizationId: string;
  shardId: GroupId;
  region: string;
  /** This node's replica, if it has one. */
  shard: Shard | undefined;
}

export interface MemberMeasures {
  groups: { id: GroupId; status: GroupStatus }[];
  counters: HostCounters;
  /** Of the backups that the directory remembers; zero if there is none. */
  backups: { running: number; lastCompleteMs: number; lastFailedMs: number; lastBytes: number };
}

/** One node's part in a cluster. The lookups are synchronous, cheap, and need no quorum. */
export interface Member {
  readonly nodeId: NodeId;
  readonly phase: Phase;
  /** A member whose copy of the directory has reached its own entry. Before that it would take any token for false. */
  readonly serving: boolean;
  readonly peers: Peers;
  /** Everything of cluster scope. */
  readonly services: readonly Service[];
  /** Call it once the server listens. Joining, and all other work with peers, starts here. */
  start(advertise: string): void;
  /** For `dev`: founds a cluster, or finishes doing so, unless there is one. Resolves once the node is ready. */
  foundUnlessMember(): Promise<void>;
  /** Undefined unless it is a cluster token that has not expired. */
  clusterToken(token: string): { actor: string; role: Role } | undefined;
  /** Asks the home shard of an organization or vault token, in any region. Unauthorized, or Unavailable, unless valid. */
  requireTenantToken(token: string): Promise<void>;
  /** By name or id. */
  home(organization: string): Home | undefined;
  /** The nodes that hold a shard: its leader first if known, then those heard from lately. Never this node. */
  replicasOf(shardId: GroupId): { node: NodeId; address: string }[];
  addressOf(node: NodeId): string | undefined;
  /** Brings the lookups up to date, before a miss is believed. Shared by callers; gives up after a second; never rejects. */
  refresh(): Promise<void>;
  /** This node's replicas. */
  shards(): Iterable<Shard>;
  /** Undefined when ready: a member that has caught up in every group that it belongs in. */
  whyNotReady(): string | undefined;
  measures(): MemberMeasures;
  /** Stops being ready, and hands over every leadership. */
  drain(): Promise<void>;
  /** Closes the log, the shards and the peers. Call it before waiting for the server to shut down. */
  close(): Promise<void>;
}
