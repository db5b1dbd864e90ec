import { randomBytes } from "node:crypto";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { beforeAll, expect, test } from "vitest";
import { organizationNameHash } from "../../core/organization-name.js";
import { within } from "../../node/scheduling/waiting.js";
import { ReserveOrganizationRequest } from "../../proto/generated/tallystick/v1/tenant.js";
import type { Client } from "../../sdk/index.js";
import { verifyReceipt } from "../../sdk/verify.js";
import { PROJECT_ROOT } from "../support/cli.js";
import { settled } from "../support/cluster-state.js";
import { defaultVault, expectServing, seed, useSandbox, viewer } from "../support/membership.js";
import { eventually, type NodeProcess } from "../support/processes.js";
import { bytesUnder, found, sealedSamples } from "../support/stored-data.js";
import { unaryClient } from "../support/unary.js";

const { sandbox, connect } = useSandbox();
const plan = sandbox.path("crash-points");
const around = (...steps: string[]) => steps.flatMap((step) => [`before ${step}`, `after ${step}`]);
let eu: NodeProcess;
let us: NodeProcess;
let admin: Client;
let adminToken: string;

beforeAll(async () => {
  writeFileSync(plan, "");
  const hook = pathToFileURL(join(PROJECT_ROOT, "test-e2e/faults/crash-points.mjs"));
  const env = { NODE_OPTIONS: `--import=${hook}`, CRASH_POINTS: plan };
  eu = await sandbox.serve(["--region", "eu"], env);
  const { token } = await sandbox.cliJson(["init", "--host", eu.address]);
  us = await sandbox.serve(["--region", "us", "--join", eu.address], env);
  adminToken = token;
  admin = await connect([eu, us], token);
  await settled(admin, 2);
  await admin.admin.organizations.create("acme", { region: "eu" });
});

/** Repeats a call that a crash may have cut off, as a person would. */
const insist = (what: string, call: () => Promise<unknown>) => eventually(what, () => call().then(() => true), 200_000);

/** Has a node killed at each of the points in turn while `work` runs, and starts it again each time. */
async function crashingAt(points: string[], work: () => Promise<unknown>): Promise<void> {
  writeFileSync(plan, points.join("\n"));
  const working = work();
  for (const point of points) {
    const death = Promise.race([eu, us].map((node) => node.exited.then(() => node)));
    const victim = await within(60_000, death, `No node was killed at the point "${point}".`).catch((error) => {
      throw new Error([error.message, eu.output.slice(-3000), us.output.slice(-3000)].join("\n\n"));
    });
    expect(await victim.exited).toBeNull();
    // A resumed saga may reach the next point before the node listens, and then `exited` says so.
    await victim.restart().catch(() => {});
  }
  await working;
  expect(readFileSync(plan, "utf8")).toBe("");
  await settled(admin, 2);
}

/** Starts a move to "eu" whose copy waits after its first rows until `releaseCopy`. `outcome` gives its error. */
async function heldMove(): Promise<{ outcome: Promise<unknown> }> {
  writeFileSync(`${plan}.hold`, "");
  rmSync(`${plan}.holding`, { force: true });
  const outcome = admin.admin.organizations.move("acme", { region: "eu", confirm: true }).catch((error) => error);
  await eventually("the first rows", () => existsSync(`${plan}.holding`));
  return { outcome };
}

const releaseCopy = () => rmSync(`${plan}.hold`);

async function stateOf(name: string) {
  return (await admin.admin.organizations.list()).filter((organization) => organization.name === name);
}

test("creating an organization survives a crash at every step, and makes exactly one", async () => {
  const create = () =>
    admin.admin.organizations.create("initech", { region: "eu" }).catch((error) => {
      if (!/already exists/.test(error.message)) throw error;
    });
  await crashingAt(around("reserved", "end"), () => insist("the creation", create));
  expect(await stateOf("initech")).toMatchObject([{ region: "eu", state: "active" }]);
  expect(await admin.admin.organizations.list()).toHaveLength(3);
  await admin.admin.organizations.delete("initech");
});

test("a name that was reserved by a caller who never came back is freed, through a crash at every step", async () => {
  const raw = unaryClient(eu.address);
  const reservation = ReserveOrganizationRequest.fromPartial({ nameHash: organizationNameHash("ghost"), region: "eu" });
  const path = "/tallystick.v1.TenantService/ReserveOrganization";
  const { code } = await raw.call(path, ReserveOrganizationRequest.encode(reservation).finish(), adminToken);
  raw.close();
  expect(code).toBe(0);
  await expect(admin.admin.organizations.create("ghost", { region: "us" })).rejects.toMatchObject({ kind: "Conflict" });
  await crashingAt(around("abandoned", "end"), async () => writeFileSync(`${plan}.hurry`, ""));
  rmSync(`${plan}.hurry`);
  await admin.admin.organizations.create("ghost", { region: "us" });
  await admin.admin.organizations.delete("ghost");
});

test("a move survives a crash at every step, keeps chain, key and tokens, and erases the source", async () => {
  const { id: vaultId } = await admin.admin.vaults.create("acme", "default");
  const vault = defaultVault(admin, "acme");
  await seed(admin, "acme");
  const value = new Uint8Array(randomBytes(900_000));
  for (const key of ["a", "b"]) await vault.entities.set(key, value);
  const receipt = await vault.prove("user:first", "view", "document:readme");
  const verifierKey = await vault.verifierKey();
  const { token } = await admin.admin.tokens.create({ organization: "acme", role: "writer" });
  const tenant = await connect([eu, us], token);
  await expectServing(tenant, "first", "second", "acme");
  const checkpoint = await vault.checkpoint();
  const samples = await eventually("the lazy commit", () => {
    const some = sealedSamples(eu.data);
    return some.length >= checkpoint.size + 2 && some;
  });
  expect(found(bytesUnder(eu.data), [vaultId, ...samples])).toHaveLength(samples.length + 1);

  // Whatever is acknowledged at any moment of the move must be there afterwards.
  const acknowledged: string[] = [];
  let moving = true;
  const writer = (async () => {
    for (let count = 0; moving; count++) {
      const write = defaultVault(tenant, "acme").relationships.write(viewer(`w${count}`), { timeoutMs: 1000 });
      await write.then(
        () => acknowledged.push(`user:w${count}`),
        (error) => expect(error).toMatchObject({ retriable: true }),
      );
      await new Promise((resolve) => setTimeout(resolve, 50));
    }
  })();
  const points = [...around("freezing", "copying"), "after rows", ...around("copied", "switched", "arrived", "end")];
  const move = () => admin.admin.organizations.move("acme", { region: "us", confirm: true });
  await crashingAt(points, () => insist("the move", move)).finally(() => (moving = false));
  await writer;

  expect(await stateOf("acme")).toMatchObject([{ region: "us", state: "active" }]);
  await expectServing(tenant, "second", "third", "acme");
  for (const subject of acknowledged) expect(await vault.check(subject, "view", "document:readme")).toBe(true);
  expect(Buffer.from((await vault.entities.get("b"))!.value).equals(value)).toBe(true);
  expect(await vault.verifierKey()).toBe(verifierKey);
  expect(verifyReceipt(receipt, verifierKey).allowed).toBe(true);
  await vault.audit({ checkpoint: checkpoint.text });
  let moves = 0;
  for await (const block of vault.blocks({ from: 0 })) moves += JSON.stringify(block).match(/"moved"/g)?.length ?? 0;
  expect(moves).toBe(1);
  expect(found(bytesUnder(eu.data), [vaultId, ...samples])).toEqual([]);
});

test("a move needs confirming, and one that is cancelled leaves the organization serving where it was", async () => {
  const { organizations } = admin.admin;
  await expect(organizations.move("acme", { region: "eu", confirm: false })).rejects.toThrow(/Confirm it/);
  await expect(organizations.move("acme", { region: "mars", confirm: true })).rejects.toThrow(/no such region/);
  const { id: vaultId } = await defaultVault(admin, "acme").describe();

  const { outcome } = await heldMove();
  expect(await defaultVault(admin, "acme").check("user:third", "view", "document:readme")).toBe(true);
  await expect(defaultVault(admin, "acme").relationships.write(viewer("x"), { timeoutMs: 500 })).rejects.toMatchObject({
    retriable: true,
  });
  await expect(organizations.delete("acme")).rejects.toMatchObject({ kind: "Conflict" });
  await crashingAt(around("cancelled", "thawed", "end"), () =>
    insist("the cancellation", () => organizations.move("acme", { region: "us", confirm: true })).then(releaseCopy),
  );
  expect(await outcome).toBeInstanceOf(Error);
  expect(await stateOf("acme")).toMatchObject([{ region: "us", state: "active" }]);
  await expectServing(admin, "third", "fourth", "acme");
  expect(found(bytesUnder(eu.data), [vaultId])).toEqual([]);
});

test("a move whose copy has stalled cancels itself, and tells its caller", async () => {
  const { outcome } = await heldMove();
  writeFileSync(`${plan}.hurry`, "");
  expect(await outcome).toMatchObject({ kind: "Conflict", message: expect.stringContaining("cancelled") });
  await expectServing(admin, "fourth", "fourth", "acme");
  rmSync(`${plan}.hurry`);
  releaseCopy();
});

test("it can move back to where it came from", async () => {
  await insist("the move", () => admin.admin.organizations.move("acme", { region: "eu", confirm: true }));
  await expectServing(admin, "fourth", "fifth", "acme");
  await defaultVault(admin, "acme").audit();
});

test("deleting an organization survives a crash at every step, and frees its name", async () => {
  const { id: vaultId } = await defaultVault(admin, "acme").describe();
  const { token } = await admin.admin.tokens.create({ organization: "acme", role: "reader" });
  const remove = () =>
    admin.admin.organizations.delete("acme").catch((error) => {
      if (error.kind !== "NotFound") throw error;
    });
  await crashingAt(around("erasing", "end"), () => insist("the deletion", remove));
  expect(await admin.admin.organizations.list()).toMatchObject([{ name: "default" }]);
  for (const node of [eu, us]) expect(found(bytesUnder(node.data), [vaultId])).toEqual([]);
  await admin.admin.organizations.create("acme");
  await expect((await connect([eu, us], token)).admin.vaults.list("acme")).rejects.toMatchObject({
    kind: "Unauthorized",
  });
});

test("a move whose target region is lost for good gives the organization back to its source", async () => {
  await admin.admin.organizations.create("hooli", { region: "eu" });
  await admin.admin.vaults.create("hooli", "default");
  await seed(admin, "hooli");
  // The second point only keeps the source from switching before the target has died.
  writeFileSync(plan, "after copied\nbefore switched");
  const signal = new AbortController();
  const move = admin.admin.organizations.move("hooli", { region: "us", confirm: true, signal: signal.signal });
  move.catch(() => {});
  await within(60_000, us.exited, "The target was not killed.");
  signal.abort();
  await eu.stop("SIGKILL");
  writeFileSync(plan, "");
  expect(await sandbox.cli(["cluster", "recover", "--data", eu.data, "--lost", "us", "--yes"])).toMatchObject({
    code: 0,
  });
  await eu.restart();
  const survivor = await connect([eu], adminToken);
  await insist("the source to serve", () => expectServing(survivor, "first", "second", "hooli"));
  await insist("the saga to end", () => survivor.admin.organizations.delete("hooli"));
});
