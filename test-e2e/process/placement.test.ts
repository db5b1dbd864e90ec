import { readdirSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { peerSecurity } from "../../node/api/transport-security.js";
import { PeerNetwork } from "../../node/cluster/peer-network.js";
import type { Client } from "../../sdk/index.js";
import { settled } from "../support/cluster-state.js";
import { expectServing, idOf, seed, useSandbox } from "../support/membership.js";
import { eventually, type NodeProcess } from "../support/processes.js";

describe("shards follow the nodes of their region", () => {
  const { sandbox, connect } = useSandbox();
  const flags = ["--replace-after-ms", "3000"];
  let nodes: NodeProcess[];
  let client: Client;
  const shards = async () => (await client.admin.cluster.status()).groups.filter((group) => group.region !== "");

  test("more shards are made, and replicas and leaders spread over the nodes", async () => {
    const cluster = await sandbox.cluster(4, flags);
    nodes = cluster.nodes;
    client = await connect(nodes, cluster.token);
    await seed(client);
    await client.admin.regions.create("default", { replicas: 3, shards: 4 });
    await eventually("an even spread", async () => {
      const groups = await shards();
      const votes = nodes.map((node) => groups.filter(({ voters }) => voters.includes(idOf(node))).length);
      expect(votes).toEqual([3, 3, 3, 3]);
      return new Set(groups.map(({ leader }) => leader).filter(Boolean)).size >= 3;
    });
    await settled(client, 4);
    for (const node of nodes) await expectServing(await connect([node], cluster.token), "first", "second");
  });

  test("a backup reads the shards that its node does not hold from the others", async () => {
    await client.admin.backups.create(sandbox.path("backups"), { name: "spread" });
    expect(readdirSync(sandbox.path("backups", "spread", "default"))).toHaveLength(4 + 2);
  });

  test("the replicas of a node that stays down go to the others", async () => {
    const gone = nodes[0]!;
    await gone.stop("SIGKILL");
    await eventually("three live voters in each shard", async () =>
      (await shards()).every(({ voters }) => voters.length === 3 && !voters.includes(idOf(gone))),
    );
    await expectServing(client, "second", "third");
    await gone.restart();
    await settled(client, 4);
  });
});

describe("two regions", () => {
  const { sandbox, connect } = useSandbox();
  let west: NodeProcess[];
  let east: NodeProcess[];
  let token: string;

  test("each region has its own key and its own shard", async () => {
    const cluster = await sandbox.cluster(2, ["--region", "west"]);
    [west, token] = [cluster.nodes, cluster.token];
    // Both start at once, so each may make a key for the new region; only one may be used.
    east = await Promise.all([0, 1].map(() => sandbox.serve(["--region", "east", "--join", west[0]!.address])));
    const client = await connect(west, token);
    const { groups } = await settled(client, 4);
    const votersIn = (region: string) => groups.find((group) => group.region === region)!.voters.sort();
    expect(votersIn("west")).toEqual(west.map(idOf).sort());
    expect(votersIn("east")).toEqual(east.map(idOf).sort());
    const [westKeys, , eastKeys, otherEastKeys] = [...west, ...east].map((node) =>
      readdirSync(join(node.data, "keys")),
    );
    expect(eastKeys).toHaveLength(1);
    expect(eastKeys).toEqual(otherEastKeys);
    expect(eastKeys).not.toEqual(westKeys);

    await client.admin.organizations.create("orient", { region: "east" });
    await client.admin.vaults.create("orient", "default");
    await seed(client, "orient");
    await seed(client);
    await expect(client.admin.regions.delete("east")).rejects.toThrow(/holds organizations/);
  });

  test("a node of another region is handed neither the master key nor a shard for its backup", async () => {
    const { clusterId, groups } = await (await connect(west, token)).admin.cluster.status();
    const shard = Buffer.from(groups.find((group) => group.region === "west")!.id);
    const target = { address: west[0]!.address };
    for (const [region, outcome] of [
      ["west", "fulfilled"],
      ["east", "Forbidden"],
    ] as const) {
      const self = { node: `caller-${region}`, region, clusterId, address: "" };
      const peers = new PeerNetwork({ self, security: peerSecurity(undefined), addressOf: () => undefined });
      const answers = await Promise.allSettled([
        peers.request(target, "member.keys", Buffer.from("{}"), 60_000),
        buffer(peers.stream(target, "backup.snapshot", shard)),
      ]);
      peers.close();
      const outcomes = answers.map((answer) => (answer.status === "rejected" ? answer.reason.kind : answer.status));
      expect(outcomes).toEqual([outcome, outcome]);
    }
  });

  test("a tenant's token finds its own organization from the other region, until it is revoked", async () => {
    const { tokens } = (await connect(west, token)).admin;
    const made = await tokens.create({ role: "writer", organization: "orient", vault: "default" });
    await expectServing(await connect(west, made.token), "first", "second", "orient");
    await expect(expectServing(await connect(west, made.token), "first", "x")).rejects.toMatchObject({
      kind: "Forbidden",
    });
    await tokens.revoke(made.id, { organization: "orient" });
    const revoked = expectServing(await connect(west, made.token), "first", "x", "orient");
    await expect(revoked).rejects.toMatchObject({ kind: "Unauthorized" });
  });

  test("with the other region and the directory's quorum down, a region restarts and serves", async () => {
    await Promise.all([...west, ...east].map((node) => node.stop("SIGKILL")));
    await Promise.all(east.map(async (node) => (await node.restart()).ready()));
    const client = await connect(east, token);
    await expectServing(client, "second", "third", "orient");
    expect((await client.admin.cluster.status()).current).toBe(false);
  });

  test("when that region is gone for good, one node recovers the directory and the other follows", async () => {
    const [recovering] = east as [NodeProcess];
    await recovering.stop();
    const recover = (...flags: string[]) => sandbox.cli(["cluster", "recover", "--data", recovering.data, ...flags]);
    expect((await recover("--yes")).stderr).toMatch(/several regions.*--lost/);
    expect((await recover("--lost", "west", "--yes")).stdout).toMatch(/no replica left: its 1 organization/);
    await recovering.restart();
    const client = await connect(east, token);
    const { groups } = await settled(client, 2);
    expect(groups.map((group) => group.voters.length)).toEqual([2, 2]);
    await expectServing(client, "third", "fourth", "orient");
    await client.admin.regions.delete("west");
    expect((await client.admin.regions.list()).map((region) => region.name)).toEqual(["east"]);
  });
});
