import { randomBytes } from "node:crypto";
import { TallystickError } from "../../core/errors.js";
import type { RestoreSource } from "../../proto/generated/tallystick/v1/cluster.js";
import { loadDirectory, type OnProgress } from "../backup/loading.js";
import { hashToken, tokenId } from "../tenants/tokens.js";
import { shardsOf } from "./lookups.js";
import type { Parts } from "./parts.js";
import { type Change, CLUSTER_KEY, type NodeRecord, type RegionRecord, SUPPORTED_FORMAT } from "./records.js";
import { newShardId } from "./steward.js";

const DEFAULT_REPLICAS = 5;

export interface FoundingOptions {
  /** A restored cluster has its old tokens, and needs no new one. */
  token?: string | undefined;
  restoreFrom?: RestoreSource | undefined;
  onProgress?: OnProgress | undefined;
}

export function newRegion(name: string): RegionRecord {
  return { name, replicas: DEFAULT_REPLICAS, shards: 1 };
}

/** This node's row, as far as the node itself decides it. */
export function describeSelf({ nodeId, region, peers, options }: Parts): Omit<NodeRecord, "role"> {
  const { version, autoPromote } = options;
  return { id: nodeId, region, address: peers.self.address, version, autoPromote, supportedFormat: SUPPORTED_FORMAT };
}

/** The key with which this node would found its region. */
export function foundingKey({ keyring, ownsKeys }: Parts): string {
  keyring.reload();
  return (ownsKeys && keyring.keys.length === 0 ? keyring.create() : keyring.newest()).id;
}

/** Makes a cluster of this one node, all or nothing: no peer can see it before the last write. */
export async function foundCluster(parts: Parts, { token, restoreFrom, onProgress }: FoundingOptions): Promise<string> {
  const { identity, directory, replicas, region, nodeId } = parts;
  const clusterId = `cls_${randomBytes(12).toString("hex")}`;
  const rows = restoreFrom === undefined ? firstRows(parts) : await loadDirectory(restoreFrom, region, parts.keyring);
  const changes: Change[] = [
    ...rows.map((row) => {
      const isOwnShard = row.table === "shards" && row.value?.region === region;
      return isOwnShard && row.value ? { ...row, value: { ...row.value, replicas: [nodeId] } } : row;
    }),
    { table: "cluster", key: CLUSTER_KEY, value: { id: clusterId, formatVersion: SUPPORTED_FORMAT } },
    { table: "nodes", key: nodeId, value: { ...describeSelf(parts), role: "voter" } },
  ];
  if (token !== undefined) {
    const hash = hashToken(token);
    changes.push({
      table: "tokens",
      key: hash,
      value: { id: tokenId(hash), hash, role: "admin", createdMs: Date.now() },
    });
  }
  await identity.update(() => ({ founding: true }));
  try {
    await directory.open("found");
    await directory.update(() => changes);
    for (const shard of shardsOf(directory.state, region)) await replicas.found(shard, onProgress);
    if (restoreFrom === undefined) await parts.tenants.ensureDefaults();
    await directory.save();
    await identity.update(() => ({ founding: undefined, clusterId }));
  } catch (error) {
    await abandonFounding(parts);
    throw error;
  }
  parts.peers.setClusterId(clusterId);
  parts.logger.info({ clusterId, restored: restoreFrom !== undefined }, "cluster founded");
  return clusterId;
}

/** Nothing of an unfinished founding was ever acknowledged, so the node can simply be empty again. */
export async function abandonFounding({ replicas, directory, identity }: Parts): Promise<void> {
  await replicas.destroyAll();
  await directory.destroy();
  await identity.update(() => ({ founding: undefined }));
}

export function requireUsableToken(token: string): void {
  if (/^[!-~]{32,256}$/.test(token) && !token.startsWith("tst_")) return;
  throw new TallystickError(
    "InvalidArgument",
    'An admin token has 32 to 256 printable ASCII characters, no space, and does not start with "tst_". ' +
      "Leave it out to have one made.",
  );
}

function firstRows(parts: Parts): Change[] {
  const { region } = parts;
  const id = newShardId();
  return [
    { table: "regions", key: region, value: { ...newRegion(region), keyFingerprint: foundingKey(parts) } },
    { table: "shards", key: id, value: { id, region, replicas: [], retiring: [], founded: false, generation: 0 } },
  ];
}
