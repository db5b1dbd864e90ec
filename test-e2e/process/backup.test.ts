import { type ChildProcess, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { homedir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { afterAll, describe, expect, test } from "vitest";
import type { CheckpointStore, Client, TrustRecord } from "../../sdk/index.js";
import { PROJECT_ROOT } from "../support/cli.js";
import { settled } from "../support/cluster-state.js";
import { defaultVault, expectServing, seed, useSandbox, viewer } from "../support/membership.js";
import { freeAddress } from "../support/ports.js";
import { eventually, type NodeProcess } from "../support/processes.js";
import { filesUnder } from "../support/stored-data.js";

const S3_SERVER = join(process.env.TESTBED ?? join(homedir(), ".cache", "testbed"), "bin", "s3");
const CREDENTIALS = { AWS_ACCESS_KEY_ID: "test", AWS_SECRET_ACCESS_KEY: "test" };

function memoryStore(): CheckpointStore {
  const records = new Map<string, TrustRecord>();
  return { load: (name) => records.get(name), save: (name, record) => void records.set(name, record) };
}

describe("a backup under write load, after everything is destroyed", () => {
  const { sandbox, connect } = useSandbox();
  const [keys, backups] = [sandbox.path("keys"), sandbox.path("backups")];
  const [earlier, later] = [memoryStore(), memoryStore()];
  const acknowledged: string[] = [];
  let token: string;
  let tenantToken: string;
  let client: Client;
  const restore = (url: string, data: string, keysDirectory = keys) =>
    sandbox.cli(["restore", url, "--data", data, "--keys", keysDirectory]);

  async function remember(nodes: NodeProcess[], checkpoints: CheckpointStore): Promise<void> {
    const witness = await connect(nodes, token, { checkpoints });
    await defaultVault(witness).check("user:first", "view", "document:readme");
    await witness.close();
  }

  test("is made once for each name, pruned, listed and verified, and holds no tenant text", async () => {
    await sandbox.cli(["keys", "create", keys]);
    const cluster = await sandbox.cluster(3, ["--keys", keys]);
    token = cluster.token;
    client = await connect(cluster.nodes, token);
    await seed(client);
    tenantToken = (await client.admin.tokens.create({ role: "writer", organization: "default" })).token;
    const vault = defaultVault(client);
    writeFileSync(
      sandbox.path("receipt.json"),
      JSON.stringify(await vault.prove("user:first", "view", "document:readme")),
    );
    await remember(cluster.nodes, earlier);

    const { backups: admin } = client.admin;
    const written: string[] = [];
    let writing = true;
    const load = Array.from({ length: 4 }, async (_, writer) => {
      for (let count = 0; writing; count++) {
        await vault.relationships.write(viewer(`marker-${writer}-${count}`));
        written.push(`marker-${writer}-${count}`);
      }
    });
    for (const name of ["one", "two"]) await admin.create(backups, { name });
    acknowledged.push(...written);
    const made = await admin.create(backups, { name: "three", keep: 2 });
    writing = false;
    await Promise.all(load);
    await vault.relationships.write(viewer("too-late"));
    await remember(cluster.nodes, later);

    expect(await admin.create(backups, { name: "three" })).toEqual(made);
    expect((await admin.list(backups)).map(({ name }) => name)).toEqual(["two", "three"]);
    expect(await admin.verify(backups)).toMatchObject([{ name: "three", bytes: made.parts[0]!.bytes }]);
    for (const file of filesUnder(backups)) expect(readFileSync(file, "latin1")).not.toMatch(/marker|SQLite/);

    writeFileSync(sandbox.path("a-file"), "");
    await expect(admin.create(sandbox.path("a-file"), { name: "four" })).rejects.toThrow(/failed.*Cannot write to/);
    await expect(admin.create("relative/path")).rejects.toMatchObject({ kind: "InvalidArgument" });
    await expect(admin.create(backups, { name: "../up" })).rejects.toMatchObject({ kind: "InvalidArgument" });
    await admin.create(sandbox.path("other"), { name: "four" });
    await admin.delete(sandbox.path("other"), "four");
    await admin.delete(sandbox.path("other"), "four");
    expect(readdirSync(sandbox.path("other"))).toEqual([]);

    for (const node of cluster.nodes) await node.stop("SIGKILL").then(() => rmSync(node.data, { recursive: true }));
  });

  const flipByte = (file: string) => {
    const bytes = readFileSync(file);
    bytes[bytes.length >> 1]! ^= 1;
    writeFileSync(file, bytes);
  };
  test.each([
    ["cut short", "shd_", (file: string) => truncateSync(file, 1000)],
    ["altered", "shd_", flipByte],
    ["missing", ".directory.", (file: string) => rmSync(file)],
    ["manifest", "manifest", flipByte],
  ])("is refused, with the target untouched, when damaged: %s", async (cause, part, damage) => {
    const copy = sandbox.path(`copy ${cause}`);
    cpSync(backups, copy, { recursive: true });
    damage(filesUnder(join(copy, "three")).find((file) => file.slice(copy.length).includes(part))!);
    const { code, stderr } = await restore(copy, sandbox.path("target"));
    expect(code).not.toBe(0);
    expect(stderr).toMatch(new RegExp(`"three".*damaged.*${cause}`));
    expect(existsSync(sandbox.path("target"))).toBe(false);
    expect((await sandbox.cli(["backup", "verify", copy, "--keys", keys])).code).toBe(1);
  });

  test("is refused with the wrong key, and never overwrites", async () => {
    await sandbox.cli(["keys", "create", sandbox.path("wrong")]);
    mkdirSync(sandbox.path("empty"));
    expect((await restore(backups, sandbox.path("empty"), sandbox.path("wrong"))).stderr).toMatch(/key_.*wrong key/);
    expect(readdirSync(sandbox.path("empty"))).toEqual([]);
    expect((await restore(backups, sandbox.path("wrong"))).stderr).toMatch(/not empty/);
  });

  test("can be run again after it was killed, but not over a restore that finished", async () => {
    const node = await sandbox.node("serve");
    const hook = pathToFileURL(join(PROJECT_ROOT, "test-e2e/support/die-after-shard.mjs"));
    const env = { NODE_OPTIONS: `--import=${hook}` };
    const killed = await sandbox.cli(["restore", backups, "--data", node.data, "--keys", keys], { env });
    expect([killed.code, readdirSync(join(node.data, "shards")).length > 0]).toEqual([null, true]);
    expect(await restore(backups, node.data)).toMatchObject({ code: 0 });

    renameSync(join(node.data, "flags.json"), sandbox.path("flags.json"));
    expect((await restore(backups, node.data)).stderr).toMatch(/not empty/);
    renameSync(sandbox.path("flags.json"), join(node.data, "flags.json"));
    await node.start();
    await expectServing(await connect([node], token), "first", "again");
    await node.stop();
  });

  test("becomes a cluster of another size with the same history, checkpoints and tokens", async () => {
    const first = await sandbox.node("serve");
    expect(await restore(backups, first.data)).toMatchObject({ code: 0 });
    await first.start();
    const nodes = [first, await sandbox.serve(["--join", first.address, "--keys", keys])];
    client = await connect(nodes, token);
    await settled(client, 2);

    const alarmed = defaultVault(await connect(nodes, token, { checkpoints: later }));
    await expect(alarmed.check("user:first", "view", "document:readme")).rejects.toMatchObject({
      kind: "ProofInvalid",
    });
    await expectServing(await connect(nodes, tenantToken, { checkpoints: earlier }), "first", "after");
    const answers = await defaultVault(client).checkBatch(
      ["too-late", ...acknowledged.slice(-500)].map((name) => [`user:${name}`, "view", "document:readme"]),
    );
    expect(answers.length).toBeGreaterThan(1);
    expect(answers).toEqual(answers.map((_, at) => at > 0));

    const cli = (...args: string[]) => sandbox.cli([...args, "--host", first.address, "--token", token]);
    const key = (await cli("vault", "key")).stdout.trim();
    expect(await sandbox.cli(["verify", sandbox.path("receipt.json"), "--key", key])).toMatchObject({ code: 0 });
    expect(await cli("audit")).toMatchObject({ code: 0 });
    expect((await cli("log")).stdout.match(/restored/g)).toHaveLength(1);
  });
});

describe("a backup whose node dies part-way", () => {
  const { sandbox, connect } = useSandbox();
  const silentStore = createServer(() => {});
  afterAll(() => {
    silentStore.closeAllConnections();
    silentStore.close();
  });

  test("is reported as failed, and its name can be used again", async () => {
    await once(silentStore.listen(0, "127.0.0.1"), "listening");
    const endpoint = `http://127.0.0.1:${(silentStore.address() as AddressInfo).port}`;
    const node = await sandbox.dev([], { AWS_ENDPOINT_URL: endpoint, ...CREDENTIALS });
    const { backups } = (await connect([node])).admin;
    const reached = once(silentStore, "request");
    await backups.start(`s3://silent?endpoint=${endpoint}`, { name: "cut" });
    await reached;
    await node.stop("SIGKILL");
    await node.restart();
    await eventually("the failure", async () => /restarted/.test((await backups.progress("cut")).error));
    expect((await backups.create(sandbox.path("backups"), { name: "cut" })).state).toBe("complete");
  });
});

describe.skipIf(!existsSync(S3_SERVER))(`two regions, one of which backs up to S3 (needs ${S3_SERVER})`, () => {
  const { sandbox, connect } = useSandbox();
  const TOKEN = "the-token-of-the-restored-cluster-0123456789";
  const value = randomBytes(1024 * 1024);
  let server: ChildProcess | undefined;
  let env: Record<string, string>;
  let location: { west: string; east: string };
  afterAll(() => void server?.kill());
  const serve = (region: string, ...flags: string[]) =>
    sandbox.serve(["--region", region, "--keys", sandbox.path(region), ...flags], env);

  test("each region writes its own part to its own location", async () => {
    const host = await freeAddress();
    server = spawn(S3_SERVER, ["-backend", "memory", "-host", host, "-initialbucket", "east"], { stdio: "ignore" });
    await eventually("the S3 server", async () => (await fetch(`http://${host}/east`)).ok);
    env = { AWS_ENDPOINT_URL: `http://${host}`, ...CREDENTIALS };
    location = { west: sandbox.path("backups"), east: `s3://east/nightly runs?endpoint=http://${host}` };
    for (const region of ["west", "east"]) await sandbox.cli(["keys", "create", sandbox.path(region)]);
    const west = await serve("west");
    const { token } = await (await connect([west])).admin.cluster.init();
    const east = await serve("east", "--join", west.address);
    const client = await connect([west], token);
    await settled(client, 2);
    await client.admin.organizations.create("orient", { region: "east" });
    await client.admin.vaults.create("orient", "default");
    await Promise.all([seed(client), seed(client, "orient")]);
    // More than one part of a multipart upload.
    for (let at = 0; at < 17; at++) await defaultVault(client, "orient").entities.set(`blob-${at}`, value);

    const { backups } = client.admin;
    await expect(backups.create({ west: location.west })).rejects.toThrow(/"east" needs a backup location/);
    const absent = { ...location, east: `s3://absent?endpoint=http://${host}` };
    await expect(backups.create(absent, { name: "both" })).rejects.toThrow(/east.*bucket absent/);
    expect(await backups.list({ west: location.west })).toEqual([]);
    await backups.create(location, { name: "old" });
    await client.admin.organizations.create("nomad", { region: "west" });
    await client.admin.vaults.create("nomad", "default");
    await seed(client, "nomad");
    await Promise.all([
      client.admin.organizations.move("nomad", { region: "east", confirm: true }),
      backups.create(location, { name: "both", keep: 1 }),
    ]);
    expect((await backups.list(location)).map(({ name, region }) => `${name} ${region}`)).toEqual([
      "both west",
      "both east",
    ]);
    expect(await backups.verify(location)).toHaveLength(2);
    expect(readdirSync(join(location.west, "both"))).toEqual(["west"]);
    await Promise.all([west, east].map((node) => node.stop("SIGKILL")));
  });

  test("init restores one region, and the other's first node restores its own", async () => {
    const west = await serve("west");
    const client = await connect([west], TOKEN);
    const init = (name: string) => client.admin.cluster.init({ token: TOKEN, restoreFrom: { location, name } });
    await expect(init("old")).rejects.toMatchObject({ kind: "NotFound" });
    expect((await client.admin.cluster.nodeStatus()).phase).toBe("empty");
    await init("both");
    await expectServing(client, "first", "second");
    expect((await client.admin.regions.list()).map((region) => region.awaitingRestore)).toEqual([false, true]);

    await serve("east", "--join", west.address);
    await settled(client, 2);
    await expectServing(client, "first", "second", "orient");
    // Wherever the backup caught its move, it is whole, and in one region only.
    await expectServing(client, "first", "second", "nomad");
    await eventually("the move to end", async () => {
      const regions = await client.admin.regions.list();
      return regions.reduce((sum, region) => sum + (region.vaults ?? Infinity), 0) === 3;
    });
    const entity = await defaultVault(client, "orient").entities.get("blob-16");
    expect(value.equals(entity!.value)).toBe(true);
  });
});
