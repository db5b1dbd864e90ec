import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { Client, type ClientOptions, type VaultClient } from "../../sdk/index.js";
import { PROJECT_ROOT } from "../support/cli.js";
import { settled, shardLeader } from "../support/cluster-state.js";
import { eventually, type NodeProcess, Sandbox, type TestCluster } from "../support/processes.js";

const SCHEMA = "type document { relation viewer: user }";
const ALICE = ["user:alice", "viewer", "document:readme"] as const;
const GRANT = { resource: "document:readme", relation: "viewer", subject: "user:alice" };

const sandbox = new Sandbox();
afterAll(() => sandbox.close());

/** Only the deadline differs from the defaults: a busy machine is slow to elect and to restart. */
async function connect(options: ClientOptions) {
  const client = await Client.connect({ timeoutMs: 120_000, ...options });
  onTestFinished(() => client.close());
  return { client, vault: client.organization("default").vault("default") };
}

/** Each worker counts an entity up. A write that was applied twice would skip a version. */
function startLoad(vault: VaultClient, prefix: string) {
  let running = true;
  const load = { rounds: 0, failure: undefined as unknown };
  const workers = Array.from({ length: 8 }, async (_, worker) => {
    for (let count = 1; running; count++, load.rounds++) {
      const key = `${prefix}/${worker}`;
      expect((await vault.entities.set(key, String(count))).version).toBe(count);
      expect((await vault.entities.get(key))?.version).toBe(count);
      expect(await vault.checkBatch([ALICE, ["user:eve", "viewer", "document:readme"]])).toEqual([true, false]);
    }
  });
  const done = Promise.all(workers).catch((error) => {
    load.failure = error;
  });
  return {
    async progress() {
      const target = load.rounds + 24;
      await eventually("calls to get through", () => load.failure !== undefined || load.rounds >= target);
      if (load.failure) throw load.failure;
    },
    async stop() {
      running = false;
      await done;
      if (load.failure) throw load.failure;
    },
  };
}

describe("three nodes", () => {
  let cluster: TestCluster;
  let admin: Client;
  beforeAll(async () => {
    cluster = await sandbox.cluster(3);
    admin = await Client.connect({ hosts: cluster.hosts, token: cluster.token, timeoutMs: 120_000 });
    const vault = admin.organization("default").vault("default");
    await vault.schema.deploy(SCHEMA);
    await vault.relationships.write(GRANT);
  });
  afterAll(() => admin?.close());

  async function leaderOfHealthyCluster(): Promise<NodeProcess> {
    await settled(admin, 3);
    const { address } = await shardLeader(admin);
    return cluster.nodes.find((node) => node.address === address)!;
  }

  it("fail no call, repeat no write and skip no block when the leader is killed, paused or restarted", async () => {
    const first = await leaderOfHealthyCluster();
    const { vault } = await connect({ hosts: [first.address], token: cluster.token });
    const heights: number[] = [];
    const watching = (async () => {
      for await (const block of vault.watch({ from: 0 })) {
        heights.push(block.height);
        if (block.transactions.some(({ requestId }) => requestId === "last")) return;
      }
    })();
    const load = startLoad(vault, "count");
    await load.progress();

    await first.stop("SIGKILL");
    await load.progress();
    await first.restart();

    const second = await leaderOfHealthyCluster();
    second.signal("SIGSTOP");
    await load.progress();
    second.signal("SIGCONT");

    for (const node of cluster.nodes) {
      await leaderOfHealthyCluster();
      await node.stop();
      await load.progress();
      await node.restart();
    }
    await load.stop();
    const { height } = await vault.relationships.write(GRANT, { requestId: "last" });
    await watching;
    expect(heights).toEqual(Array.from({ length: height + 1 }, (_, index) => index));
  });

  it("never let a fallback answer for bad credentials", async () => {
    const { vault } = await connect({
      hosts: cluster.hosts,
      token: `${cluster.token}x`,
      degradation: { onError: "fail-open" },
    });
    await expect(vault.check(...ALICE)).rejects.toMatchObject({ kind: "Unauthorized" });
  });
});

describe("one node", () => {
  let node: NodeProcess;
  beforeAll(async () => {
    node = await sandbox.dev();
    const client = await Client.connect({ hosts: [node.address], timeoutMs: 120_000 });
    await client.organization("default").vault("default").schema.deploy(SCHEMA);
    await client.close();
  });

  it.each(["SIGSTOP", "SIGKILL"] as const)(
    "allows nothing after %s unless that was chosen, and takes queued writes later",
    async (signal) => {
      const plain = (await connect({ hosts: [node.address] })).vault;
      const { vault } = await connect({
        hosts: [node.address],
        degradation: {
          checkFallback: { strategy: "cache", maxAgeMs: 600_000 },
          writeFallback: { strategy: "queue", flushIntervalMs: 50 },
        },
      });
      await vault.relationships.write(GRANT);
      expect([await plain.check(...ALICE), await vault.check(...ALICE)]).toEqual([true, true]);

      if (signal === "SIGKILL") await node.stop(signal);
      else node.signal(signal);
      const soon = { timeoutMs: 200 };
      await expect(plain.check(...ALICE, soon)).rejects.toMatchObject({
        retriable: true,
        requestId: expect.any(String),
      });
      expect(await plain.check(...ALICE, { ...soon, onError: "fail-closed" })).toBe(false);
      expect(await vault.check(...ALICE, soon)).toBe(true);
      expect(await vault.check("user:eve", "viewer", "document:readme", soon)).toBe(false);
      const revocation = vault.relationships.delete(GRANT);
      expect(await vault.check(...ALICE, soon)).toBe(false);
      expect(await Promise.race([revocation, "still queued"])).toBe("still queued");

      if (signal === "SIGKILL") await node.restart();
      else node.signal("SIGCONT");
      const { height } = await revocation;
      expect(await plain.decide(...ALICE)).toMatchObject({ allowed: false, height });
    },
  );

  it("is not flooded with retries when it rate-limits, and applies each accepted write once", async () => {
    let retries = 0;
    const { client } = await connect({
      hosts: [node.address],
      retry: { budget: { ratio: 0.1, minRetriesPerSecond: 0, windowMs: 600_000 } },
      logger: { warn() {}, debug: () => retries++ },
    });
    await client.admin.organizations.create("limited");
    await client.admin.vaults.create("limited", "main");
    const vault = client.organization("limited").vault("main");
    await client.admin.organizations.setRateLimit("limited", { callsPerSecond: 20, burst: 5 });
    retries = 0;
    const results = await Promise.allSettled(Array.from({ length: 200 }, () => vault.entities.set("count", "")));
    const refusals = results.flatMap((result) => (result.status === "rejected" ? [result.reason] : []));
    expect(refusals.length).toBeGreaterThan(0);
    for (const refusal of refusals)
      expect(refusal).toMatchObject({ kind: "RateLimited", retryAfterMs: expect.any(Number) });
    expect(retries).toBeGreaterThan(0);
    expect(retries).toBeLessThanOrEqual(20);
    const fresh = (await connect({ hosts: [node.address] })).client.organization("limited").vault("main");
    expect((await fresh.entities.get("count"))?.version).toBe(200 - refusals.length);
  });

  it("is let go of by close(), paused or not, with calls, a watch and a queue still open", async () => {
    const program = `
      import { Client } from "tallystick";
      const [host, pid] = process.argv.slice(1);
      const degradation = { writeFallback: { strategy: "queue", flushIntervalMs: 3_600_000 } };
      const client = await Client.connect({ hosts: [host], timeoutMs: 3_600_000, degradation });
      const vault = client.organization("default").vault("default");
      await vault.checkpoint();
      const watching = vault.watch({ from: 1e6 }).next();
      if (pid) process.kill(Number(pid), "SIGSTOP");
      const open = Promise.allSettled([watching, vault.entities.set("closing", "")]);
      vault.check("user:alice", "viewer", "document:readme").catch(() => {});
      await client.close();
      const loaded = process.report.getReport().sharedObjects.filter((path) => path.endsWith(".node"));
      console.log(JSON.stringify([...(await open).map((result) => result.status), ...loaded]));`;
    const run = async (...args: string[]) => {
      const command = ["--input-type=module", "--eval", program, node.address, ...args];
      return JSON.parse(
        (await promisify(execFile)(process.execPath, command, { cwd: PROJECT_ROOT, timeout: 120_000 })).stdout,
      );
    };
    expect(await run()).toEqual(["fulfilled", "fulfilled"]);
    onTestFinished(() => node.signal("SIGCONT"));
    expect(await run(String(node.pid))).toEqual(["fulfilled", "rejected"]);
  });
});
