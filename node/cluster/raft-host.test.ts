import { readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { NotLeaderError } from "./group.js";
import { bytes, formGroup, ListMachine, Nodes, onLeader, type TestNode, until } from "./nodes.fixture.js";
import { SNAPSHOT_STREAM } from "./raft-codec.js";

async function three(retainedEntries?: number) {
  const nodes = new Nodes();
  const all = await Promise.all([0, 1, 2].map(() => nodes.start({ retainedEntries })));
  return { nodes, all: all as [TestNode, TestNode, TestNode], replicas: await formGroup(all, "shard") };
}

const numbered = (count: number) => Array.from({ length: count }, (_, at) => `item ${at}`);
const onDisk = (directory: string, needle: string) =>
  readdirSync(directory).some(
    (name) => name.startsWith("raft.db") && readFileSync(join(directory, name)).includes(needle),
  );

test("a lone node founds a group, and after a restart replays what its machine lost", async () => {
  const nodes = new Nodes();
  const first = await nodes.start();
  const { group } = await first.run("found", "shard");
  expect(group.canReadStrong()).toBe(true);
  expect(await Promise.all(["a", "b"].map((item) => group.propose(bytes(item))))).toEqual([1, 2]);
  await expect(first.run("found", "shard")).rejects.toMatchObject({ kind: "Conflict" });
  await first.stop();
  await expect(group.propose(bytes("c"))).rejects.toBeInstanceOf(NotLeaderError);
  rmSync(join(first.directory, "shard.json"));

  const second = await nodes.start({ directory: first.directory });
  expect([second.id, second.host.stored()]).toEqual([first.id, ["shard"]]);
  expect((await second.run("open", "shard")).machine.items).toEqual(["a", "b"]);
});

test("a lone node whose machine lost trimmed entries refuses to open", async () => {
  const nodes = new Nodes();
  const first = await nodes.start();
  await (await first.run("found", "shard")).group.compact();
  await first.stop();
  rmSync(join(first.directory, "shard.json"));
  const second = await nodes.start({ directory: first.directory });
  await expect(second.run("open", "shard")).rejects.toThrow("restore a backup");
});

test("a group founded on a restored machine continues after its index, and gives joiners a snapshot", async () => {
  const nodes = new Nodes();
  const [founder, joiner] = [await nodes.start(), await nodes.start()];
  const machine = Object.assign(new ListMachine(join(founder.directory, "m")), { appliedIndex: 500, items: ["old"] });
  const group = await founder.host.found("shard", machine, { regional: true });
  await group.propose(bytes("new"));
  const copy = await joiner.run("open", "shard");
  await group.addLearner(joiner.id);
  await until(() => expect(copy.group.status()).toMatchObject({ role: "learner", caughtUp: true }));
  expect(copy.machine).toMatchObject({ items: ["old", "new"], restores: 1 });
  expect(copy.machine.appliedIndex).toBeGreaterThan(500);
});

test("writes to many groups share fsyncs", async () => {
  const node = await new Nodes().start();
  const groups = await Promise.all(numbered(20).map((name) => node.run("found", name)));
  const before = node.host.counters().logSyncs;
  await Promise.all(groups.flatMap(({ group }) => numbered(10).map((item) => group.propose(bytes(item)))));
  expect(node.host.counters().logSyncs - before).toBeLessThan(5);
});

test("three nodes replicate, read on followers, and carry on when the leader stops", async () => {
  const { all, replicas } = await three();
  await onLeader(replicas, (group) => group.propose(bytes("first")));
  for (const { group, machine } of replicas) {
    await until(() => group.readBarrier());
    expect(machine.items).toContain("first");
    await until(() => expect(group.canReadStale(2000)).toBe(true));
  }
  const leader = await onLeader(replicas, async (group) => {
    expect(group.status().role).toBe("leader");
    return replicas.findIndex((replica) => replica.group === group);
  });
  await all[leader]!.stop();
  const rest = replicas.filter((_, at) => at !== leader);
  await onLeader(rest, (group) => group.propose(bytes("second")));
  await until(() => expect(rest.map(({ machine }) => machine.items.at(-1))).toEqual(["second", "second"]));
});

test("a node that comes back at a new address, behind the log, catches up by snapshot", async () => {
  const { nodes, all, replicas } = await three(10);
  await all[2].stop();
  const rest = replicas.slice(0, 2);
  await onLeader(rest, async (group) => expect(group.status().progress?.get(all[2].id)?.active).toBe(false));
  for (const item of numbered(60)) await onLeader(rest, (group) => group.propose(bytes(item)));
  const back = await (await nodes.start({ directory: all[2].directory })).run("open", "shard");
  await until(() => expect(back.machine).toMatchObject({ items: replicas[0]!.machine.items, restores: 1 }));
  await until(() => expect(rest.map(({ machine }) => machine.openSnapshots)).toEqual([0, 0]));
});

test("a damaged leader hands over and is rebuilt from a peer", async () => {
  const { replicas } = await three();
  await onLeader(replicas, (group) => group.propose(bytes("right")));
  const { group, machine } = replicas[0]!;
  await until(() => group.readBarrier());
  machine.items = ["wrong"];
  await until(() => group.rebuild());
  await until(() => expect([machine.items[0], machine.items]).toEqual(["right", replicas[1]!.machine.items]));
});

test("a shard's entries and snapshots never reach another region, though the directory's do", async () => {
  const nodes = new Nodes();
  const [home, abroad] = [await nodes.start(), await nodes.start({ region: "us" })];
  const copies = [];
  for (const [name, regional] of [
    ["shard", true],
    ["directory", false],
  ] as const) {
    const { group } = await home.run("found", name, regional);
    copies.push((await abroad.run("open", name, false)).machine);
    await group.addLearner(abroad.id);
    await group.propose(bytes(name));
  }
  await until(() => expect(copies[1]!.items).toEqual(["directory"]));
  expect(copies[0]!.appliedIndex).toBe(0);
  const snapshot = abroad.peers.stream({ node: home.id }, SNAPSHOT_STREAM, bytes("shard"));
  await expect(snapshot.next()).rejects.toMatchObject({ kind: "Forbidden" });
});

test("a replica that is destroyed while it sends a snapshot releases it, and the stream fails", async () => {
  const nodes = new Nodes();
  const [sender, receiver] = [await nodes.start(), await nodes.start()];
  const { group, machine } = await sender.run("found", "shard");
  await Promise.all([group.addLearner(receiver.id), ...numbered(50).map((item) => group.propose(bytes(item)))]);
  const chunks = receiver.peers.stream({ node: sender.id }, SNAPSHOT_STREAM, bytes("shard"));
  await chunks.next();
  await sender.host.destroy("shard");
  expect(machine.openSnapshots).toBe(0);
  await expect(machine.restore(1, chunks)).rejects.toThrow("has stopped");
});

test("compacting and destroying leave none of an entry's bytes in the log's files", async () => {
  const node = await new Nodes().start();
  for (const name of ["compacted", "destroyed"]) {
    const { group } = await node.run("found", name);
    await group.propose(bytes(`secret of ${name} `.repeat(1000)));
    expect(onDisk(node.directory, `secret of ${name}`)).toBe(true);
    await (name === "compacted" ? group.compact() : node.host.destroy(name));
    expect(onDisk(node.directory, `secret of ${name}`)).toBe(false);
  }
  expect(node.host.stored()).toEqual(["compacted"]);
});

test("a survivor that is forced to be the only voter serves again with all that it held", async () => {
  const { nodes, all, replicas } = await three();
  await onLeader(replicas, (group) => group.propose(bytes("kept")));
  await until(() => replicas[2]!.group.readBarrier());
  for (const node of all.toReversed()) await node.stop();
  const survivor = await nodes.start({ directory: all[2].directory });
  expect(survivor.log.describe("shard").voters).toHaveLength(3);
  await survivor.log.forceSoleVoter("shard");
  const { group, machine } = await survivor.run("open", "shard");
  await group.propose(bytes("more"));
  expect([machine.items[0], machine.items.at(-1), group.status().voters]).toEqual(["kept", "more", [survivor.id]]);
});

test("a failed fsync stops the node, and the write is not acknowledged", async () => {
  const node = await new Nodes().start();
  const { group, machine } = await node.run("found", "shard");
  node.log.write = () => Promise.reject(new Error("disk I/O error"));
  await expect(group.propose(bytes("lost"))).rejects.toMatchObject({ kind: "Unavailable" });
  expect(node.failures.map(({ message }) => message)).toEqual(["disk I/O error"]);
  expect([machine.items, group.canReadStrong(), group.canReadStale(60_000)]).toEqual([[], false, false]);
});

test("a machine that fails to apply stops the node", async () => {
  const node = await new Nodes().start();
  const { group, machine } = await node.run("found", "shard");
  machine.apply = () => Promise.reject(new Error("cannot apply"));
  await expect(group.propose(bytes("item"))).rejects.toMatchObject({ kind: "Unavailable" });
  expect(node.failures).toHaveLength(1);
});
