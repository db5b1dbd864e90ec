import { rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { afterEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { organizationNameHash } from "../../core/organization-name.js";
import { LocateRequest } from "../../proto/generated/tallystick/v1/cluster.js";
import { type Answer, answering, failure, GRANT, QUESTION, Stage, UNVERIFIED } from "./scripted-node.fixture.js";

const stage = new Stage();
const PATIENTLY = { timeout: 60_000, interval: 5 };
afterEach(() => stage.close());

async function region(size: number) {
  const nodes = await Promise.all(Array.from({ length: size }, () => stage.node()));
  for (const node of nodes) node.location = { region: "here", local: true, addresses: nodes.map((one) => one.address) };
  return nodes;
}

describe("finding an organization", () => {
  it("tells another region only the hash of its name", async () => {
    const [abroad, home] = [await stage.node(), await stage.node()];
    abroad.location = { region: "home", local: false, addresses: [home.address] };
    const { vault } = await stage.connect([abroad]);
    await Promise.all([vault.relationships.write(GRANT), vault.check(...QUESTION, UNVERIFIED)]);
    expect(home.calls).toHaveLength(2);
    expect(abroad.calls).toEqual([]);
    expect(abroad.locates).toHaveLength(1);
    const { request } = abroad.locates[0]!;
    expect(LocateRequest.decode(request).organizationNameHash).toBe(organizationNameHash("acme"));
    expect(Buffer.from(request).includes("acme")).toBe(false);
  });

  it("does not fall back to a seed in another region", async () => {
    const abroad = await stage.node();
    abroad.location = { region: "home", local: false, addresses: [(await stage.mute(true)).address] };
    const { vault } = await stage.connect([abroad], { retry: { maxRetries: 3, initialBackoffMs: 1 } });
    await expect(vault.relationships.write(GRANT)).rejects.toMatchObject({ kind: "Unavailable" });
    expect(abroad.calls).toEqual([]);
  });

  it("asks again when a load balancer leads somewhere new", async () => {
    const [balancer, home] = [await stage.node(), await stage.node()];
    const { vault } = await stage.connect([balancer]);
    await vault.check(...QUESTION, UNVERIFIED);
    balancer.stop();
    balancer.location = { region: "here", local: false, addresses: [home.address] };
    await balancer.start();
    await vault.check(...QUESTION, UNVERIFIED);
    expect([balancer.calls.length, home.calls.length]).toEqual([1, 1]);
  });

  it("does not remember that an organization was missing", async () => {
    const nodes = await region(2);
    const { location } = nodes[0]!;
    for (const node of nodes) node.location = () => failure("NotFound");
    const { vault } = await stage.connect(nodes);
    await expect(vault.check(...QUESTION, UNVERIFIED)).rejects.toMatchObject({ kind: "NotFound" });
    for (const node of nodes) node.location = location;
    expect(await vault.check(...QUESTION, UNVERIFIED)).toBe(true);
  });

  it("follows an organization that has moved", async () => {
    const [source, target] = [await stage.node(), await stage.node()];
    const { vault } = await stage.connect([source]);
    await vault.check(...QUESTION, UNVERIFIED);
    source.location = target.location = { region: "there", local: false, addresses: [target.address] };
    source.script = () => failure("NotLeader");
    await vault.check(...QUESTION, UNVERIFIED);
    const sentToSource = source.calls.length;
    await vault.check(...QUESTION, UNVERIFIED);
    expect([source.calls.length, target.calls.length]).toEqual([sentToSource, 2]);
  });
});

describe("finding the leader", () => {
  it("follows a hint even with retries off, and stays there", async () => {
    const [follower, leader] = await region(2);
    follower!.script = () => failure("NotLeader", { leaderHints: [leader!.address] });
    const { vault } = await stage.connect([follower!], { retry: false });
    await vault.relationships.write(GRANT);
    const redirected = follower!.calls.length;
    await vault.relationships.write(GRANT);
    expect([follower!.calls.length, leader!.calls.length]).toEqual([redirected, 2]);
  });

  it("moves to the node that a forwarded call names", async () => {
    const [follower, leader] = await region(2);
    follower!.script = (call) => ({ ...answering(true)(call), leader: leader!.address });
    const { vault } = await stage.connect([follower!]);
    await vi.waitUntil(async () => (await vault.check(...QUESTION, UNVERIFIED)) && leader!.calls.length > 0, PATIENTLY);
    const forwarded = follower!.calls.length;
    await vault.check(...QUESTION, UNVERIFIED);
    expect(follower!.calls).toHaveLength(forwarded);
  });

  it.each([false, true])("stays with a port-forward when the hint is unreachable (hangs up: %s)", async (hangUp) => {
    const [forward, pod] = [await stage.node(), await stage.mute(hangUp)];
    forward.location = { region: "here", local: true, addresses: [pod.address] };
    forward.script = (call) => ({ ...answering(true)(call), leader: pod.address });
    const { vault } = await stage.connect([forward], { retry: false });
    for (let count = 0; count < 100; count++) await vault.check(...QUESTION, UNVERIFIED);
    expect(forward.calls).toHaveLength(100);
    expect(pod.connections).toBeLessThan(12);
  });

  it("never follows a hint to a local socket", async () => {
    const node = await stage.node();
    const local = await stage.node(`unix:${tmpdir()}/tallystick-hint-${process.pid}.sock`);
    onTestFinished(() => rmSync(local.address.slice("unix:".length), { force: true }));
    node.script = () => failure("NotLeader", { leaderHints: [local.address] });
    const { vault } = await stage.connect([node], { retry: false });
    await expect(vault.check(...QUESTION, UNVERIFIED)).rejects.toMatchObject({ kind: "Unavailable" });
    expect(local.authorizations).toEqual([]);
  });

  it("gives up on two nodes that point at each other", async () => {
    const [one, other] = await region(2);
    one!.script = () => failure("NotLeader", { leaderHints: [other!.address] });
    other!.script = () => failure("NotLeader", { leaderHints: [one!.address] });
    const { vault } = await stage.connect([one!], { retry: { maxRetries: 2, initialBackoffMs: 1 } });
    await expect(vault.check(...QUESTION, UNVERIFIED)).rejects.toThrow(/No leader could be reached/);
    expect(one!.calls.length + other!.calls.length).toBeLessThan(8);
  });
});

describe("a failover", () => {
  it("carries more writes than the budget allows past a dead seed, each under its first id", async () => {
    const [leader, next] = await region(2);
    const { vault } = await stage.connect([leader!]);
    leader!.script = () => undefined;
    const writes = Promise.all(Array.from({ length: 500 }, () => vault.relationships.write(GRANT)));
    await vi.waitUntil(() => leader!.calls.length === 500, PATIENTLY);
    leader!.stop();
    await writes;
    const idsOf = (calls: { requestId: string }[]) => new Set(calls.map((call) => call.requestId));
    expect(idsOf(leader!.calls).size).toBe(500);
    expect(idsOf(next!.calls)).toEqual(idsOf(leader!.calls));
  });

  it("leaves a paused node, but not one that is only slow to answer a call", async () => {
    const [stuck, healthy] = await region(2);
    const [slow] = await region(1);
    const [fromStuck, fromSlow] = [await stage.connect([stuck!]), await stage.connect([slow!])];
    await fromStuck.vault.check(...QUESTION, UNVERIFIED);
    let release = () => {};
    const released = new Promise<void>((resolve) => {
      release = resolve;
    });
    slow!.script = (call) => released.then(() => answering(true)(call));
    const slowCheck = fromSlow.vault.check(...QUESTION, UNVERIFIED);
    await vi.waitUntil(() => slow!.batchSizes.length > 3, PATIENTLY);
    stuck!.paused = true;
    expect(await fromStuck.vault.check(...QUESTION, UNVERIFIED)).toBe(true);
    expect(healthy!.calls).toHaveLength(1);
    release();
    expect(await slowCheck).toBe(true);
    expect(slow!.calls).toHaveLength(1);
  });

  it.each<[string, (hints: string[]) => Answer]>([
    ["name every replica in the same order", (leaderHints) => failure("NotLeader", { leaderHints })],
    ["name each other", (hints) => failure("NotLeader", { leaderHints: hints.slice(0, 2) })],
    ["say that they are unavailable", () => failure("Unavailable")],
    ["answer only pings", () => undefined],
  ])("finds the majority, and stays there, when two nodes that are cut off %s", async (_name, refusal) => {
    const nodes = await region(5);
    const cutOff = nodes.slice(0, 2);
    const { vault } = await stage.connect(cutOff);
    await vault.check(...QUESTION, UNVERIFIED);
    for (const node of cutOff) node.script = () => refusal(nodes.map((one) => one.address));
    const check = () => vault.check(...QUESTION, { ...UNVERIFIED, timeoutMs: 200, onError: "fail-closed" });
    await vi.waitUntil(check, PATIENTLY);
    for (const node of cutOff) node.calls.length = 0;
    for (let count = 0; count < 5; count++) await vault.check(...QUESTION, UNVERIFIED);
    expect(cutOff.flatMap((node) => node.calls)).toEqual([]);
  });

  it("waits for the only node to come back", async () => {
    const [node] = await region(1);
    const waits: string[] = [];
    const { vault } = await stage.connect([node!], { logger: { warn() {}, debug: (line) => waits.push(line) } });
    node!.stop();
    const write = vault.relationships.write(GRANT);
    await vi.waitUntil(() => waits.length > 2, PATIENTLY);
    await node!.start();
    expect(await write).toEqual({ height: 1 });
  });
});
