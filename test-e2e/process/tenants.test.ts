import { existsSync, readdirSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import type { Client } from "../../sdk/index.js";
import { defaultVault, SCHEMA, seed, useSandbox, viewer } from "../support/membership.js";
import type { NodeProcess } from "../support/processes.js";

const { sandbox, connect } = useSandbox();
let node: NodeProcess;
let adminToken: string;
let admin: Client;

beforeAll(async () => {
  const cluster = await sandbox.cluster(1);
  node = cluster.nodes[0]!;
  adminToken = cluster.token;
  admin = await connect([node], adminToken);
  for (const name of ["acme", "globex"]) {
    await admin.admin.organizations.create(name);
    await admin.admin.vaults.create(name, "default");
    await seed(admin, name);
  }
});

test("organizations and vaults answer to their names and their ids, and a name is taken once", async () => {
  const organization = await admin.admin.organizations.get("acme");
  const [vault] = await admin.admin.vaults.list(organization.id);
  expect(
    await admin.organization(organization.id).vault(vault!.id).check("user:first", "view", "document:readme"),
  ).toBe(true);
  await expect(admin.admin.organizations.create("acme")).rejects.toMatchObject({ kind: "Conflict" });
  await expect(admin.admin.vaults.create("acme", "default")).rejects.toMatchObject({ kind: "Conflict" });
  await expect(admin.admin.organizations.create("x", { region: "mars" })).rejects.toThrow(/no such region/);
  for (const name of ["", "org_1", "vlt_1", "a b", "../x", "é".repeat(33), "\ud800", "__proto__"]) {
    await expect(admin.admin.vaults.create("acme", name), name).rejects.toMatchObject({ kind: "InvalidArgument" });
  }
  for (const name of ["constructor", "Zürich-1.b_2"]) {
    const { id } = await admin.admin.vaults.create("acme", name);
    expect((await admin.organization("acme").vault(name).describe()).id).toBe(id);
  }
});

test("of several who create one name at once, all who succeed get the same organization", async () => {
  const outcomes = await Promise.allSettled(
    Array.from({ length: 8 }, () => admin.admin.organizations.create("initech")),
  );
  const ids = outcomes.flatMap((outcome) => (outcome.status === "fulfilled" ? [outcome.value.id] : []));
  expect(new Set(ids).size).toBe(1);
  expect((await admin.admin.organizations.list()).filter(({ name }) => name === "initech")).toHaveLength(1);
});

test("every write records its actor, whatever the token's scope", async () => {
  const scopes = [{}, { organization: "acme" }, { organization: "acme", vault: "default" }];
  for (const scope of scopes) {
    const { id, token } = await admin.admin.tokens.create({ ...scope, role: "writer" });
    const vault = defaultVault(await connect([node], token), "acme");
    const { height } = await vault.relationships.write(viewer(id));
    expect((await vault.blocks({ from: height }).next()).value?.transactions).toMatchObject([{ actor: id }]);
    expect(await admin.admin.tokens.list(scope)).toContainEqual(expect.objectContaining({ id, role: "writer" }));
    await admin.admin.tokens.revoke(id, scope);
    await expect(vault.relationships.write(viewer("late"))).rejects.toMatchObject({ kind: "Unauthorized" });
  }
});

test("the last admin token cannot be revoked", async () => {
  const [only] = (await admin.admin.tokens.list()).filter(({ role }) => role === "admin");
  await expect(admin.admin.tokens.revoke(only!.id)).rejects.toThrow(/last admin token/);
});

test("an organization over its limit is told how long to wait, and the SDK waits it out", async () => {
  const { token } = await admin.admin.tokens.create({ organization: "acme", role: "reader" });
  const impatient = defaultVault(await connect([node], token, { retry: false }), "acme");
  const check = (vault = impatient) => vault.check("user:first", "view", "document:readme");
  await check();
  await admin.admin.organizations.setRateLimit("acme", { callsPerSecond: 1, burst: 2 });
  const outcomes = await Promise.allSettled(Array.from({ length: 20 }, () => check()));
  expect(outcomes.at(-1)).toMatchObject({ reason: { kind: "RateLimited", retryAfterMs: expect.any(Number) } });
  expect(await check(defaultVault(admin, "globex"))).toBe(true);
  expect(await check(defaultVault(await connect([node], token), "acme"))).toBe(true);
  await admin.admin.organizations.setRateLimit("acme", undefined);
});

test("a new client of an organization whose limit is used up is told so, and not that it is unavailable", async () => {
  const { token } = await admin.admin.tokens.create({ organization: "acme", role: "reader" });
  await admin.admin.organizations.setRateLimit("acme", { callsPerSecond: 1, burst: 1 });
  const clients = await Promise.all(Array.from({ length: 5 }, () => connect([node], token, { retry: false })));
  const checks = clients.map((client) => defaultVault(client, "acme").check("user:first", "view", "document:readme"));
  const outcomes = await Promise.all(checks.map((check) => check.catch((error) => error.kind)));
  await admin.admin.organizations.setRateLimit("acme", undefined);
  expect(outcomes.filter((outcome) => outcome !== true && outcome !== "RateLimited")).toEqual([]);
});

test("one tenant's flood leaves another's checks answered before it ends", async () => {
  // On one connection the replies come in the order in which the node gave them, however slow this process is.
  const client = await connect([node], adminToken);
  const [flooder, bystander] = [defaultVault(client, "acme"), defaultVault(client, "globex")];
  await Promise.all([flooder.describe(), bystander.describe()]);
  const questions = Array.from({ length: 1000 }, (_, at) => [`user:u${at}`, "view", `document:d${at}`] as const);
  let waiting = 100;
  const flood = Array.from({ length: waiting }, () =>
    flooder.checkBatch(questions, { verify: false }).finally(() => waiting--),
  );
  const last = bystander.checkBatch([["user:first", "view", "document:readme"]], { verify: false });
  expect(await last).toEqual([true]);
  expect(waiting).toBeGreaterThan(0);
  await Promise.all(flood);
});

test.runIf(existsSync("/proc/self/task"))(
  "1,000 vaults take no timer, thread or file each, and survive a restart",
  async () => {
    const resources = async () => {
      const metrics = await (await fetch(`http://${node.httpAddress}/metrics`)).text();
      return {
        timers: Number(/nodejs_active_resources\{type="Timeout"\} (\d+)/.exec(metrics)?.[1]),
        threads: readdirSync(`/proc/${node.pid}/task`).length,
        descriptors: readdirSync(`/proc/${node.pid}/fd`).length,
        files: readdirSync(node.data, { recursive: true }).length,
      };
    };
    const before = await resources();
    const names = Array.from({ length: 1000 }, (_, at) => `v${at}`);
    const vaultOf = (name: string) => admin.organization("globex").vault(name);
    async function forEachVault(work: (name: string) => Promise<unknown>): Promise<void> {
      for (let start = 0; start < names.length; start += 100)
        await Promise.all(names.slice(start, start + 100).map(work));
    }
    await forEachVault(async (name) => {
      await admin.admin.vaults.create("globex", name);
      await vaultOf(name).schema.deploy(SCHEMA);
      await vaultOf(name).relationships.write(viewer(name));
    });
    for (const [resource, count] of Object.entries(await resources())) {
      expect(count, resource).toBeLessThanOrEqual(before[resource as keyof typeof before] + 10);
    }
    await node.stop("SIGKILL");
    await node.restart();
    expect(await admin.admin.vaults.list("globex")).toHaveLength(1001);
    await forEachVault(async (name) => {
      const questions = [name, "other"].map((user) => [`user:${user}`, "view", "document:readme"] as const);
      expect(await vaultOf(name).checkBatch(questions)).toEqual([true, false]);
    });
  },
);
