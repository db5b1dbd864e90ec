import { LRUCache } from "lru-cache";
import { TallystickError } from "../../core/errors.js";
import { organizationNameHash } from "../../core/organization-name.js";
import { backupService } from "../backup/service.js";
import { BackupWriter } from "../backup/writer.js";
import { waitFor } from "../scheduling/waiting.js";
import { isOrganizationId } from "../tenants/ids.js";
import { hasExpired, hashToken, newClusterToken } from "../tenants/tokens.js";
import { Lifecycle } from "./lifecycle.js";
import { Locator } from "./locate.js";
import { measure } from "./measures.js";
import type { Home, Member, MemberOptions } from "./member-contract.js";
import { openParts, type Parts } from "./parts.js";
import { clusterService } from "./service.js";

const REFRESH_TIMEOUT_MS = 1000;
const READY_TIMEOUT_MS = 60_000;
const REMEMBERED_HASHES = 10_000;
/** No token or name is longer, so nothing longer is worth hashing or remembering. */
const LONGEST_KEY = 256;

/** Locks the data directory, and opens whatever it holds. Nothing talks to a peer before `start`. */
export async function openMember(options: MemberOptions): Promise<Member> {
  const parts = await openParts(options);
  const { directory, replicas, peers } = parts;
  const lifecycle = new Lifecycle(parts, [new BackupWriter(parts)]);
  try {
    await lifecycle.resume();
  } catch (error) {
    await lifecycle.close();
    throw error;
  }
  const refresh = sharedRefresh(parts);
  const locator = new Locator(parts, refresh);
  const tokenHashes = rememberedHashes(hashToken);
  const nameHashes = rememberedHashes(organizationNameHash);
  const { state } = directory;

  return {
    nodeId: parts.nodeId,
    get phase() {
      return lifecycle.phase;
    },
    get serving() {
      return lifecycle.phase === "member" && state.nodes.has(parts.nodeId);
    },
    peers,
    services: [clusterService(parts, lifecycle, locator), backupService(parts), parts.tenants.service],
    start(advertise) {
      peers.setAddress(advertise);
      lifecycle.start();
    },
    async foundUnlessMember() {
      if (lifecycle.phase !== "member") await lifecycle.init(newClusterToken());
      if (await waitFor(() => lifecycle.whyNotReady() === undefined, READY_TIMEOUT_MS)) return;
      throw new TallystickError("Unavailable", lifecycle.whyNotReady() ?? "The node took too long to become ready.");
    },
    clusterToken(token) {
      const record = state.tokens.get(tokenHashes(token));
      if (record === undefined || hasExpired(record, Date.now())) return undefined;
      return { actor: record.id, role: record.role };
    },
    async requireTenantToken(token) {
      await refresh();
      await locator.organizationOf(token);
    },
    home(organization): Home | undefined {
      const record = isOrganizationId(organization)
        ? state.organizations.get(organization)
        : state.organizationByNameHash(nameHashes(organization));
      const shard = record && state.shards.get(record.shard);
      if (record === undefined || shard === undefined) return undefined;
      return { organizationId: record.id, shardId: shard.id, region: shard.region, shard: replicas.get(shard.id) };
    },
    replicasOf: parts.replicasOf,
    addressOf: parts.addressOf,
    refresh,
    shards: () => replicas.all(),
    whyNotReady: () => lifecycle.whyNotReady(),
    measures: () => measure(parts),
    drain: () => lifecycle.drain(),
    close: () => lifecycle.close(),
  };
}

function rememberedHashes(hash: (text: string) => string): (text: string) => string {
  const hashes = new LRUCache<string, string>({ max: REMEMBERED_HASHES });
  return (text) => {
    if (text.length > LONGEST_KEY) return "";
    let known = hashes.get(text);
    if (known === undefined) {
      known = hash(text);
      hashes.set(text, known);
    }
    return known;
  };
}

/** At most one refresh runs and one waits, however many calls miss. A caller never joins one that began before it. */
function sharedRefresh({ directory }: Parts): () => Promise<void> {
  let running: Promise<void> = Promise.resolve();
  let waiting: Promise<void> | undefined;
  const run = async () => {
    waiting = undefined;
    // Without a leader there is nobody to ask, and a region must not slow down for that.
    if (directory.group?.leader !== undefined) await directory.refresh(REFRESH_TIMEOUT_MS).catch(() => {});
  };
  return () => {
    if (waiting === undefined) {
      waiting = running.then(run);
      running = waiting;
    }
    return waiting;
  };
}
