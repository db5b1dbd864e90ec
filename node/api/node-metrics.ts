import { stat, statfs } from "node:fs/promises";
import { join } from "node:path";
import { Counter, collectDefaultMetrics, Gauge, type Registry } from "prom-client";
import type { GroupStatus } from "../cluster/group.js";
import type { Member } from "../directory/member-contract.js";
import type { Shard } from "../vault/shard.js";
import { NODE_METRICS } from "./metric-names.js";
import type { Router } from "./router.js";

export interface MeasuredNode {
  member: Member;
  router: Router;
  dataDirectory: string;
  version: string;
  certificateExpiryMs(): number | undefined;
}

type Sample = readonly [labels: Record<string, string>, value: number];
type Reading = number | readonly Sample[];

/** Everything here is read when scraped, and costs nothing in between. */
export function registerNodeMetrics(registry: Registry, node: MeasuredNode): void {
  const { member, router } = node;
  const add = (key: keyof typeof NODE_METRICS, help: string, labelNames: string[], read: Reader) =>
    register(registry, { name: NODE_METRICS[key], help, labelNames }, read);
  const eachGroup = (read: (status: GroupStatus) => number | boolean) => () =>
    member.measures().groups.map(({ id, status }): Sample => [{ group: id }, Number(read(status))]);
  const eachShard = (field: keyof ReturnType<Shard["stats"]>) => () =>
    [...member.shards()].map((shard): Sample => [{ group: shard.id }, shard.stats()[field]]);
  const counters = () => member.measures().counters;
  const backups = () => member.measures().backups;

  collectDefaultMetrics({ register: registry, eventLoopMonitoringPrecision: 100 });
  add("info", "Always 1.", ["region", "version"], () => [
    [{ region: member.peers.self.region, version: node.version }, 1],
  ]);
  add("ready", "1 while the node is a member that has caught up.", [], () => Number(!member.whyNotReady()));
  add("forwarded", "Calls passed to another node of the region.", [], () => router.counts.forwarded);
  add("redirected", "Calls turned away to another region.", [], () => router.counts.redirected);

  const perGroup: [keyof typeof NODE_METRICS, string, (status: GroupStatus) => number | boolean][] = [
    ["isLeader", "1 while this node leads the group.", (status) => status.role === "leader"],
    ["hasLeader", "1 while this node knows the group's leader.", (status) => status.leader !== undefined],
    ["term", "The group's Raft term.", (status) => status.term],
    ["commitIndex", "The last entry known to be committed.", (status) => status.commitIndex],
    ["appliedIndex", "The last entry applied on this node.", (status) => status.appliedIndex],
    ["voters", "Voting members of the group.", (status) => status.voters.length],
    ["learners", "Members of the group that do not vote.", (status) => status.learners.length],
  ];
  for (const [key, help, read] of perGroup) add(key, help, ["group"], eachGroup(read));

  add("leaderChanges", "Changes of leader seen, in all groups.", [], () => counters().leaderChanges);
  add("elections", "Elections that this node started.", [], () => counters().elections);
  add("proposals", "Entries that this node proposed.", [], () => counters().proposals);
  add("proposalsRefused", "Proposals refused because too many were waiting.", [], () => counters().proposalsRefused);
  add("snapshotsSent", "Snapshots streamed to peers.", [], () => counters().snapshotsSent);
  add("snapshotsInstalled", "Snapshots installed from peers.", [], () => counters().snapshotsInstalled);
  add("logSyncs", "Batches synced to the Raft log.", [], () => counters().logSyncs);
  add("logSyncSeconds", "Time spent writing and syncing the Raft log.", [], () => counters().logSyncSeconds);
  add("logWrittenBytes", "Bytes written to the Raft log.", [], () => counters().logBytes);

  add("organizations", "Organizations in the shard.", ["group"], eachShard("organizations"));
  add("vaults", "Vaults in the shard.", ["group"], eachShard("vaults"));
  add("quarantinedVaults", "Vaults that this replica does not serve.", ["group"], eachShard("quarantinedVaults"));
  add("queuedCalls", "Calls waiting for the shard.", ["group"], eachShard("queuedCalls"));
  add("blocks", "Blocks that the shard has made since the node started.", ["group"], eachShard("blocks"));

  add("backupsRunning", "Backups under way in the cluster.", [], () => backups().running);
  add("backupCompleted", "When a backup last completed, or 0.", [], () => backups().lastCompleteMs / 1000);
  add("backupFailed", "When a backup last failed, or 0.", [], () => backups().lastFailedMs / 1000);
  add("backupBytes", "The size of the last complete backup.", [], () => backups().lastBytes);

  add("storageBytes", "The size of the Raft log and of the shards' state.", ["kind"], async () => [
    [{ kind: "log" }, (await stat(join(node.dataDirectory, "raft.db"))).size],
    [{ kind: "state" }, [...member.shards()].reduce((sum, shard) => sum + shard.stats().databaseBytes, 0)],
  ]);
  const disk = (field: "bavail" | "blocks") => async () => {
    const system = await statfs(node.dataDirectory);
    return system[field] * system.bsize;
  };
  add("diskFreeBytes", "Free space on the data directory's file system.", [], disk("bavail"));
  add("diskSizeBytes", "The size of the data directory's file system.", [], disk("blocks"));
  if (node.certificateExpiryMs() !== undefined) {
    add(
      "certificateExpiry",
      "When the node's certificate expires.",
      [],
      () => (node.certificateExpiryMs() ?? 0) / 1000,
    );
  }
}

type Reader = () => Reading | Promise<Reading>;

function register(registry: Registry, shape: { name: string; help: string; labelNames: string[] }, read: Reader): void {
  const collect = async () => {
    const reading = await read();
    metric.reset();
    const samples: readonly Sample[] = typeof reading === "number" ? [[{}, reading]] : reading;
    for (const [labels, value] of samples) metric.inc(labels, value);
  };
  const options = { ...shape, registers: [registry], collect };
  const metric = shape.name.endsWith("_total") ? new Counter(options) : new Gauge(options);
}
