import { existsSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { DIRECTORY_GROUP } from "../../node/cluster/group.js";
import { LogStore } from "../../node/storage/log-store.js";
import type { Client } from "../../sdk/index.js";
import { settled } from "../support/cluster-state.js";
import { expectServing, idOf, seed, useSandbox } from "../support/membership.js";
import { freeAddress } from "../support/ports.js";
import { eventually, type NodeProcess } from "../support/processes.js";

const TOKEN = "an-admin-token-that-the-operator-stored-first";

describe("a cluster's life, from empty nodes to recovery", () => {
  const { sandbox, connect } = useSandbox();
  let a: NodeProcess;
  let b: NodeProcess;
  let c: NodeProcess;
  let client: Client;
  const statusOf = async (node: NodeProcess) => (await connect([node], TOKEN)).admin.cluster.nodeStatus();

  test("nodes with one seed list wait, only one of those told to found does, and then all vote", async () => {
    [a, b, c] = [await sandbox.node("serve"), await sandbox.node("serve"), await sandbox.node("serve")];
    const seeds = ["--join", [a, b, c].map((node) => node.address).join()];
    await Promise.all([a, b, c].map((node) => node.start([...node.args, ...seeds])));
    expect(await statusOf(b)).toMatchObject({ phase: "joining", clusterId: "", ready: false });

    const callers = await Promise.all([a, b, c].map((node) => connect([node])));
    const inits = await Promise.allSettled(callers.map(({ admin }) => admin.cluster.init({ token: TOKEN })));
    // One that is asked only after it has joined repeats the winner's answer.
    const founded = new Set(inits.flatMap((init) => (init.status === "fulfilled" ? init.value.clusterId : [])));
    expect(founded.size).toBe(1);
    const [clusterId] = founded;
    await Promise.all([a, b, c].map((node) => node.ready()));
    client = await connect([a, b, c], TOKEN);
    const status = await settled(client, 3);
    expect(status).toMatchObject({ clusterId, regions: [{ name: "default", nodes: 3, organizations: 1, vaults: 1 }] });
    expect(status.groups.map((group) => group.voters.length)).toEqual([3, 3]);
    expect(readdirSync(join(c.data, "keys"))).toEqual(readdirSync(join(a.data, "keys")));
    await seed(client);
  });

  test("a second init is refused with the reason, unless it repeats the first", async () => {
    const { cluster } = (await connect([b])).admin;
    await expect(cluster.init()).rejects.toThrow(/already a member of the cluster/);
    expect((await cluster.init({ token: TOKEN })).clusterId).toBe((await statusOf(a)).clusterId);
    await expect(cluster.init({ token: "short" })).rejects.toMatchObject({ kind: "InvalidArgument" });
  });

  test("leadership moves to a node and away from it", async () => {
    const leaders = async () => (await client.admin.cluster.status()).groups.map((group) => group.leader);
    await client.admin.cluster.transferLeader(c.address);
    await eventually("c to lead", async () => (await leaders()).every((leader) => leader === idOf(c)));
    // A new leader can hand over only once it has heard from its followers.
    await settled(client, 3);
    await client.admin.cluster.transferLeader(idOf(c).slice(0, 8), { away: true });
    await eventually("c to follow", async () => (await leaders()).every((leader) => leader && leader !== idOf(c)));
    await settled(client, 3);
  });

  test("a removal that would break the quorum is refused", async () => {
    expect(await c.stop()).toBe(0);
    const refusal = await client.admin.cluster.remove(idOf(b)).catch((error) => error);
    expect(refusal.kind).toBe("Conflict");
    expect(refusal.message).toContain(`would lose its quorum, since ${idOf(c)} does not answer`);
  });

  test("a node that lost its disk is a new member, which takes the old one's votes", async () => {
    const old = idOf(c);
    rmSync(c.data, { recursive: true });
    await c.start([...c.args, "--join", a.address, "--no-auto-promote"]);
    await c.ready();
    expect(idOf(c)).not.toBe(old);
    const { groups } = await client.admin.cluster.status();
    for (const group of groups) expect(group.learners).toEqual([idOf(c)]);

    await eventually("the promotion", () => client.admin.cluster.promote(idOf(c)).then(() => true));
    await eventually("the old votes to go", async () => {
      const status = await client.admin.cluster.status();
      return status.groups.every(({ voters }) => voters.includes(idOf(c)) && voters.length === 3);
    });
    expect(await client.admin.cluster.remove(old)).toBe(true);
    expect(await client.admin.cluster.remove(old)).toBe(true);
    expect((await settled(client, 3)).removedNodeIds).toEqual([old]);
    await expectServing(client, "first", "second");
  });

  test("after every address has changed, one seed brings the cluster back", async () => {
    await Promise.all([a, b, c].map((node) => node.stop("SIGKILL")));
    const hosts = [await freeAddress(), await freeAddress(), await freeAddress()];
    const flags = (at: number) => ["--listen", hosts[at]!, "--join", hosts[0]!];
    await Promise.all([a, b, c].map((node, at) => node.start(["serve", "--data", node.data, ...flags(at)])));
    client = await connect([], TOKEN, { hosts });
    expect((await settled(client, 3)).nodes.map((node) => node.address).sort()).toEqual([...hosts].sort());
    await expectServing(client, "second", "third");
  });

  test("a removed leader hands over, erases its replicas and its key, and says so", async () => {
    await client.admin.cluster.transferLeader(idOf(a));
    await settled(client, 3);
    const itself = (await client.admin.cluster.status()).nodes.find((node) => node.id === idOf(a))!.address;
    expect(await (await connect([], TOKEN, { hosts: [itself] })).admin.cluster.remove(idOf(a))).toBe(true);
    await eventually("a to learn of it", () => a.output.includes('"msg":"This node was removed from the cluster.'));
    expect(readdirSync(join(a.data, "shards"))).toEqual([]);
    expect(existsSync(join(a.data, "keys"))).toBe(false);
    await a.stop();
    await a.restart();
    expect((await fetch(`http://${a.httpAddress}/readyz`)).ok).toBe(false);
    await a.stop();
    await settled(client, 2);
    await expectServing(client, "third", "fourth");
  });

  test("recover says what may be lost, changes nothing unless told to, and shuts the lost node out", async () => {
    await Promise.all([b, c].map((node) => node.stop("SIGKILL")));
    const rehearsal = await sandbox.cli(["cluster", "recover", "--data", b.data]);
    expect(rehearsal.code).toBe(2);
    expect(rehearsal.stdout).toContain(`${idOf(c)} (`);
    expect(rehearsal.stdout).toMatch(/Acknowledged writes .* are lost/);
    expect((await sandbox.cli(["cluster", "recover", "--data", b.data, "--yes"])).code).toBe(0);

    await b.restart();
    await settled(client, 1);
    await expectServing(client, "fourth", "fifth");
    const host = (await client.admin.cluster.status()).nodes[0]!.address;
    const log = await sandbox.cli(["log", "--host", host, "--token", TOKEN]);
    expect(log.stdout.match(/recovered/g)).toHaveLength(1);
    expect((await sandbox.cli(["audit", "--host", host, "--token", TOKEN])).code).toBe(0);

    await c.restart();
    await eventually("c to learn of it", () => c.output.includes("given up as lost"));
    expect(readdirSync(join(c.data, "shards"))).not.toEqual([]);
  });
});

describe("nodes that do not belong", () => {
  const { sandbox, connect } = useSandbox();
  let founder: NodeProcess;
  let token: string;

  test("init is refused on a node whose seed has a cluster, even before it could join", async () => {
    const cluster = await sandbox.cluster(1);
    [founder, token] = [cluster.nodes[0]!, cluster.token];
    // A region whose only node is gone cannot hand its key over, which keeps the next node of it waiting.
    const first = await sandbox.serve(["--join", founder.address, "--region", "far", "--no-auto-promote"]);
    await first.ready();
    await first.stop("SIGKILL");
    const waiting = await sandbox.serve(["--join", founder.address, "--region", "far"]);
    const { cluster: admin } = (await connect([waiting])).admin;
    await expect(admin.init()).rejects.toThrow(`already belongs to the cluster ${cluster.clusterId}`);
    await eventually("the reason", async () => (await admin.nodeStatus()).reason.includes("to hand it over"));
    await waiting.stop();
  });

  test("a node that has joined, but has no copy of the directory yet, sends callers on and blames no token", async () => {
    const node = await sandbox.serve(["--join", founder.address, "--no-auto-promote"]);
    await node.ready();
    await founder.stop();
    await node.stop();
    // As it was when it had just joined.
    const log = await LogStore.open(node.data);
    await log.destroy(DIRECTORY_GROUP);
    await log.close();
    rmSync(join(node.data, "directory.state"));
    await node.restart();
    const { admin } = await connect([node], token, { retry: false });
    await expect(admin.regions.list()).rejects.toMatchObject({ kind: "Unavailable", retriable: true });
    await node.stop();
    await founder.restart();
  });

  test("a node of another cluster is refused with the reason", async () => {
    const [stranger] = (await sandbox.cluster(1)).nodes as [NodeProcess];
    await stranger.stop();
    await stranger.start([...stranger.args, "--join", founder.address]);
    await eventually("the refusal", () => /belongs to cluster.*a peer refuses this node/.test(stranger.output));
    const { nodes } = await (await connect([founder], token)).admin.cluster.status();
    expect(nodes.map((node) => node.id)).not.toContain(idOf(stranger));
    await stranger.stop();
  });

  test("a joiner with the wrong master key stops, and says which one it needs", async () => {
    await sandbox.cli(["keys", "create", sandbox.path("other-keys")]);
    const joiner = await sandbox.serve(["--join", founder.address, "--keys", sandbox.path("other-keys")]);
    expect(await joiner.exited).not.toBe(0);
    expect(joiner.output).toMatch(/key_[0-9a-f]+.* is missing.*wrong master key/);
  });

  test("a node that has lost its log, or is given another region, does not start", async () => {
    await founder.stop();
    await expect(founder.start([...founder.args, "--region", "elsewhere"])).rejects.toThrow(/region/);
    for (const file of readdirSync(founder.data)) if (file.startsWith("raft.db")) rmSync(join(founder.data, file));
    await expect(founder.restart()).rejects.toThrow(/has lost some of its files/);
  });

  test("an init that a crash interrupts leaves an empty node or a whole cluster", async () => {
    const node = await sandbox.serve();
    const interrupted = (await connect([node], undefined, { retry: false })).admin.cluster.init({ token: TOKEN });
    interrupted.catch(() => {});
    await eventually("the founding to begin", () => existsSync(join(node.data, "member.state")));
    await node.stop("SIGKILL");
    await node.restart();
    const client = await connect([node], TOKEN);
    await client.admin.cluster.init({ token: TOKEN });
    await seed(client);
    expect((await settled(client, 1)).regions).toMatchObject([{ shards: 1, organizations: 1, vaults: 1 }]);
  });
});
