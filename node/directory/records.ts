import type { Role } from "../api/call.js";
import type { GroupId, NodeId } from "../cluster/group.js";

/** The newest cluster format that this release can apply. */
export const SUPPORTED_FORMAT = 1;

export type Json = string | number | boolean | null | undefined | readonly Json[] | { readonly [key: string]: Json };

export interface ClusterRecord {
  id: string;
  /** Raised only once every node supports the next one. */
  formatVersion: number;
}

export interface NodeRecord {
  id: NodeId;
  address: string;
  region: string;
  version: string;
  supportedFormat: number;
  /** A voter votes in the groups that want it; a learner in none. */
  role: "learner" | "voter" | "leaving";
  autoPromote: boolean;
}

export interface RemovalRecord {
  id: NodeId;
  removedMs: number;
  /** Given up by a recovery. It may hold writes that the cluster lost, so it keeps its data. */
  lost: boolean;
}

export interface RegionRecord {
  name: string;
  replicas: number;
  shards: number;
  /** Of the master key that every node of the region must hold. Absent until a node of the region has joined. */
  keyFingerprint?: string | undefined;
}

export interface ShardRecord {
  id: GroupId;
  region: string;
  /** The nodes that should hold it. */
  replicas: readonly NodeId[];
  /** Nodes that keep their replica until the group has let them go. */
  retiring: readonly NodeId[];
  /** False until the first of `replicas` has founded the group. Nothing may be placed on it before. */
  founded: boolean;
  /** Raised when the group is founded anew. A replica of an earlier generation is discarded. */
  generation: number;
  /** Until it is founded: the backup that holds its state. */
  restoreFrom?: BackupAddress | undefined;
}

export interface BackupAddress {
  url: string;
  name: string;
  backupId: string;
}

export interface OrganizationRecord {
  /** `org_…` */
  id: string;
  nameHash: string;
  shard: GroupId;
  state: "creating" | "active" | "moving" | "deleting";
}

/** Work that spans groups. Its other fields belong to the code that runs it, and hold no tenant text. */
export interface SagaRecord {
  readonly id: string;
  readonly kind: string;
  readonly [field: string]: Json;
}

export interface ClusterTokenRecord {
  id: string;
  hash: string;
  role: Role;
  createdMs: number;
  createdBy?: string | undefined;
  expiresMs?: number | undefined;
}

export interface BackupPartRecord {
  region: string;
  url: string;
  writer: NodeId;
  shards: readonly GroupId[];
  /** Pinned: its snapshots are taken. Verified: written and read back. Stored: so is its manifest. */
  state: "starting" | "pinned" | "verified" | "stored" | "complete";
  bytes: number;
}

export interface BackupRecord {
  name: string;
  /** Random. With the attempt, it ties the parts together. */
  series: string;
  attempt: number;
  keep: number;
  startedMs: number;
  finishedMs?: number | undefined;
  error?: string | undefined;
  parts: readonly BackupPartRecord[];
}

/** The directory's tables. None may hold tenant text. */
export interface Records {
  /** One row, under `CLUSTER_KEY`. */
  cluster: ClusterRecord;
  nodes: NodeRecord;
  removals: RemovalRecord;
  /** By name. */
  regions: RegionRecord;
  shards: ShardRecord;
  organizations: OrganizationRecord;
  sagas: SagaRecord;
  /** By hash. */
  tokens: ClusterTokenRecord;
  /** By name. */
  backups: BackupRecord;
}

export type Table = keyof Records;

export const CLUSTER_KEY = "cluster";

/** Stores a row, or without a value deletes it. The key is the row's id, unless its table says otherwise. */
export type Change = { [Name in Table]: { table: Name; key: string; value?: Records[Name] | undefined } }[Table];

/** A live view: what it shows may change across an `await`. */
export type DirectoryState = { readonly [Name in Table]: ReadonlyMap<string, Readonly<Records[Name]>> } & {
  /** Counts the transactions applied. */
  readonly revision: number;
  organizationByNameHash(nameHash: string): Readonly<OrganizationRecord> | undefined;
};

/** The global state, as any node uses it. */
export interface Directory {
  /** This node's copy. It may lag, and is there without a quorum. */
  readonly state: DirectoryState;
  /** Whether this node leads the directory, and so runs the cluster's background work. */
  readonly leading: boolean;
  /** Resolves once the copy holds every change made before the call. Unavailable without a quorum. */
  refresh(): Promise<void>;
  /**
   * One serializable transaction, from any node. `decide` sees the newest state and returns the changes, or throws to
   * refuse; it runs again if another transaction came first. Resolves once the changes are in this node's copy.
   * After Unavailable the outcome is unknown.
   */
  update(decide: (state: DirectoryState) => readonly Change[]): Promise<void>;
  /** Resolves once the copy, as it is now, would survive a crash. */
  save(): Promise<void>;
  /** Calls back after the state or the leader has changed. Returns a function that stops it. */
  onChange(listener: () => void): () => void;
}
