import type { Command } from "commander";
import type { ClusterStatus } from "../../sdk/admin/cluster.js";
import { list, required, wholeNumber } from "../arguments.js";
import { type ClientFlags, clientCommand, offlineCommand, withClient } from "../connection.js";
import { readOneValue } from "../files.js";
import { counted, note, report, table, withProgress } from "../output.js";

interface RecoverFlags {
  data?: string;
  lost?: string[];
  yes?: boolean;
  json?: boolean;
}

export function addClusterCommands(program: Command): void {
  clientCommand(program, "init", "found the cluster, once, on the node at --host")
    .option("--admin-token-file <file>", "use this as the first admin token, which makes init safe to repeat")
    .action(async (flags: ClientFlags & { adminTokenFile?: string }) => {
      const token = flags.adminTokenFile && (await readOneValue(flags.adminTokenFile, "a token"));
      const founder = { ...flags, host: flags.host.slice(0, 1) };
      const founded = await withClient(founder, (client) => client.admin.cluster.init({ token }));
      report(flags, founded, [`cluster  ${founded.clusterId}`, `token    ${founded.token}`]);
      if (!flags.json) note("Keep this admin token: it is not shown again. Pass it as --token or TALLYSTICK_TOKEN.");
    });
  addMembershipCommands(program.command("cluster").description("see and change the cluster's nodes"));
  addRegionCommands(program.command("region").description("the places where data may live"));
}

function addMembershipCommands(cluster: Command): void {
  clientCommand(cluster, "status", "the nodes and the Raft groups").action(async (flags: ClientFlags) => {
    const status = await withClient(flags, (client) => client.admin.cluster.status());
    report(flags, status, describe(status));
  });

  clientCommand(cluster, "promote <node>", "let a learner that has caught up vote").action(
    async (node: string, flags: ClientFlags) => {
      await withClient(flags, (client) => client.admin.cluster.promote(node));
      report(flags, { promoted: node }, `promoted ${node}`);
    },
  );

  clientCommand(cluster, "remove <node>", "take a node out for good, unless that would break a quorum").action(
    async (node: string, flags: ClientFlags) => {
      const done = await withProgress((show) => {
        show("moving its replicas");
        return withClient(flags, (client) => client.admin.cluster.remove(node));
      });
      report(flags, { removed: node, done }, done ? `removed ${node}` : `${node} is still leaving`);
    },
  );

  clientCommand(cluster, "transfer-leader <node>", "make a node lead the groups in which it votes")
    .option("--group <id>", "only this group")
    .option("--away", "make it lead none")
    .action(async (node: string, flags: ClientFlags & { group?: string; away?: boolean }) => {
      const { group, away } = flags;
      const groups = await withClient(flags, (client) => client.admin.cluster.transferLeader(node, { group, away }));
      report(flags, { groups }, groups.length > 0 ? `new leader in ${groups.join(", ")}` : "no leader had to change");
    });

  offlineCommand(cluster, "recover", "after a permanent loss of quorum, go on from one stopped node")
    .option("--data <dir>", "the data directory of that node")
    .option("--lost <nodes>", "the nodes or regions that are gone, comma-separated (default: all others)", list)
    .option("--yes", "do it; without this, only say what may be lost")
    .action(async (flags: RecoverFlags) => {
      const dataDirectory = required(flags.data, "--data, the directory of a stopped node");
      const { recoverMember } = await import("../../node/directory/recover.js");
      const confirm = flags.yes === true;
      const result = await recoverMember({ dataDirectory, lost: flags.lost, confirm });
      if (!result.applied) process.exitCode = 2;
      report(flags, result, [...result.report, ...(result.applied ? [] : ["Nothing was changed. Repeat with --yes."])]);
    });
}

function addRegionCommands(region: Command): void {
  clientCommand(region, "create <name>", "create a region, or change its counts")
    .option("--replicas <n>", "copies of each shard, as far as the region has nodes (default: 5)", wholeNumber(1))
    .option("--shards <n>", "it can only grow (default: 1)", wholeNumber(1))
    .action(async (name: string, flags: ClientFlags & { replicas?: number; shards?: number }) => {
      const { replicas, shards } = flags;
      const created = await withClient(flags, (client) => client.admin.regions.create(name, { replicas, shards }));
      const size = `${counted(created.shards, "shard")} of up to ${counted(created.replicas, "replica")}`;
      report(flags, created, `region ${created.name}: ${size}`);
    });

  clientCommand(region, "list", "list the regions").action(async (flags: ClientFlags) => {
    const regions = await withClient(flags, (client) => client.admin.regions.list());
    const rows = regions.map((one) => [one.name, one.nodes, one.shards, one.replicas, one.organizations, one.vaults]);
    report(flags, regions, table(["NAME", "NODES", "SHARDS", "REPLICAS", "ORGANIZATIONS", "VAULTS"], rows));
  });

  clientCommand(region, "delete <name>", "remove a region that holds no organization, and its nodes").action(
    async (name: string, flags: ClientFlags) => {
      await withClient(flags, (client) => client.admin.regions.delete(name));
      report(flags, { deleted: name }, `deleted ${name}`);
    },
  );
}

function describe(status: ClusterStatus): string[] {
  const addressOf = (id: string) => status.nodes.find((node) => node.id === id)?.address ?? id;
  const nodes = status.nodes.map((node) => {
    const health = node.caughtUp ? "ready" : `catching up: ${node.reason}`;
    return [node.id, node.address, node.region, node.role, node.version, node.reachable ? health : "unreachable"];
  });
  const groups = status.groups.map((group) => [
    group.id,
    group.region,
    addressOf(group.leader) || "none",
    group.term,
    group.commitIndex,
    group.voters.length,
    group.learners.length,
  ]);
  return [
    `cluster ${status.clusterId}${status.current ? "" : " (the directory has no quorum, so this may be out of date)"}`,
    "",
    ...table(["NODE", "ADDRESS", "REGION", "ROLE", "VERSION", "STATE"], nodes),
    "",
    ...table(["GROUP", "REGION", "LEADER", "TERM", "COMMIT", "VOTERS", "LEARNERS"], groups),
  ];
}
