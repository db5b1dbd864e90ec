import type { Role } from "../api/call.js";
import type { GroupId, NodeId } from "../cluster/group.js";

/** Work on an organization that spans groups. The directory stores it as it is; the shards' leaders carry it out. */
export type Saga =
  | { kind: "create"; step: "reserved" | "abandoned"; startedMs: number }
  | { kind: "delete" }
  | {
      kind: "move";
      /** Random, so that a late message of one move cannot act on another. */
      id: string;
      step: "copying" | "copied" | "switched" | "arrived" | "cancelled" | "discarded";
      from: GroupId;
      to: GroupId;
      actor: string;
      /** The source's clock when it stopped answering. No later block may predate it. */
      clockMs: number;
    };

export interface OrganizationPlacement {
  id: string;
  nameHash: string;
  /** Where calls are routed, whatever the saga. */
  shard: GroupId;
  /** 1 when it is first put, and one more with each change. */
  version: number;
  saga?: Saga | undefined;
}

export interface ClusterToken {
  /** From `hashToken`; its id is `tokenId(hash)`. */
  hash: string;
  role: Role;
  createdAtMs: number;
  expiresAtMs?: number | undefined;
  createdBy: string;
}

/** What tenant administration needs of the directory. Reads come from this node's copy; writes work on any node. */
export interface TenantDirectory {
  organization(id: string): OrganizationPlacement | undefined;
  organizationByNameHash(nameHash: string): OrganizationPlacement | undefined;
  organizations(): Iterable<OrganizationPlacement>;
  /** `replicas` names the leader first, if it is known. */
  shards(): { id: GroupId; region: string; replicas: readonly NodeId[] }[];
  /** The members, without removed ones. */
  nodes(): { id: NodeId; region: string }[];
  clusterTokens(): Iterable<ClusterToken>;
  /** Resolves once this node's copy holds every change acknowledged before the call. */
  readBarrier(): Promise<void>;
  /** Returns a function that stops it. */
  onChange(listener: () => void): () => void;

  /**
   * Each write resolves once this node's copy shows it. This one is a Conflict unless `version` is one more than the
   * stored one (1 for a new id), no other organization has the name hash, and the shard exists.
   */
  putOrganization(placement: OrganizationPlacement): Promise<void>;
  /** A Conflict if the stored version is another. Removing what is absent succeeds. */
  removeOrganization(id: string, version: number): Promise<void>;
  putClusterToken(token: ClusterToken): Promise<void>;
  /** A Conflict for the last admin token that never expires, since nobody could then make another. */
  removeClusterToken(hash: string): Promise<void>;
}
