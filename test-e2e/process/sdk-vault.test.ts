import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { type Block, Client, type Relationship } from "../../sdk/index.js";
import { TestVault } from "../../sdk/testing/index.js";
import { verifyCheckpoint, verifyReceipt } from "../../sdk/verify.js";
import { type NodeProcess, Sandbox } from "../support/processes.js";

const SCHEMA = `type document {
  relation viewer: user
  relation editor: user
  permission view = viewer | editor
}`;
const ALICE = ["user:alice", "view", "document:readme"] as const;
const GRANT = { resource: "document:readme", relation: "viewer", subject: "user:alice" };

const sandbox = new Sandbox();
let node: NodeProcess;
let client: Client;
beforeAll(async () => {
  node = await sandbox.dev(["--log-level", "info"]);
  client = await Client.connect({ hosts: [node.address], timeoutMs: 60_000 });
});
afterAll(async () => {
  await client?.close();
  await sandbox.close();
});

async function newVault() {
  const vault = await TestVault.createWithSchema(client.organization("default"), SCHEMA);
  onTestFinished(() => vault.cleanup());
  return vault;
}

function viewers(count: number): Relationship[] {
  return Array.from({ length: count }, (_, index) => ({ ...GRANT, subject: `user:u${index}` }));
}

describe("a vault", () => {
  it("answers by name or id, at every consistency, with or without a proof", async () => {
    const vault = await newVault();
    const { height } = await vault.relationships.write(GRANT);
    const { id, verifierKey, relationshipCount } = await vault.describe();
    expect(relationshipCount).toBe(1);
    const organization = await client.admin.organizations.get("default");
    const byId = client.organization(organization.id).vault(id, { verifierKey });
    for (const consistency of ["strong", { atLeast: height }, { maxStalenessMs: 1000 }] as const) {
      for (const verify of [true, false]) {
        expect(await Promise.all([vault, byId].map((one) => one.check(...ALICE, { consistency, verify })))).toEqual([
          true,
          true,
        ]);
      }
    }
  });

  it("tells a missing vault or organization from a denial, with a request id that the node logs", async () => {
    await expect(
      client
        .organization("nobody")
        .vault("default")
        .check(...ALICE),
    ).rejects.toMatchObject({ kind: "NotFound" });
    const error = await client
      .organization("default")
      .vault("nothing")
      .check(...ALICE)
      .catch((thrown) => thrown);
    expect(error.kind).toBe("NotFound");
    await expect.poll(() => node.output, { timeout: 60_000 }).toContain(error.requestId);
  });

  it("verifies checks that race with writes", async () => {
    const vault = await newVault();
    const workers = viewers(16).map(async (grant) => {
      for (let round = 0; round < 5; round++) {
        await vault.relationships.write(grant);
        expect(await vault.check(grant.subject, "view", grant.resource)).toBe(true);
        await vault.relationships.delete(grant);
        expect((await vault.prove(grant.subject, "view", grant.resource)).allowed).toBe(false);
      }
    });
    await Promise.all(workers);
  });

  it("verifies long reads while writes go on, under two names at once", async () => {
    const vault = await newVault();
    const grants = viewers(1500);
    await vault.import(grants);
    const alias = client.organization("default").vault((await vault.describe()).id);
    let reading = true;
    const writing = (async () => {
      while (reading) await vault.entities.set("noise", "");
    })();
    const questions = grants.slice(0, 1000).map(({ subject, resource }) => [subject, "view", resource] as const);
    const reads = [vault, alias].flatMap((one) => [
      one.relationships
        .list({ resource: GRANT.resource })
        .toArray()
        .then((rows) => rows.length),
      one.checkBatch(questions).then((answers) => answers.filter(Boolean).length + 500),
      one
        .subjects("view", GRANT.resource)
        .toArray()
        .then((names) => new Set(names).size),
      one
        .subjects("view", "document", { at: new Date() })
        .toArray()
        .then((names) => names.length),
      one
        .export({ consistency: { maxStalenessMs: 0 } })
        .toArray()
        .then((rows) => rows.length),
    ]);
    const counts = await Promise.all(reads).finally(() => {
      reading = false;
    });
    await writing;
    expect(counts).toEqual(reads.map(() => 1500));
  });

  it("gives receipts and checkpoints that verify offline, and passes an audit", async () => {
    const vault = await newVault();
    const { height } = await vault.relationships.write(GRANT);
    const early = await vault.checkpoint();
    await vault.relationships.delete(GRANT);
    const key = await vault.verifierKey();
    expect(verifyReceipt(JSON.stringify(await vault.prove(...ALICE, { at: height })), key)).toMatchObject({
      allowed: true,
      height,
    });
    expect(verifyReceipt(await vault.prove(...ALICE, { at: new Date() }), key).allowed).toBe(false);
    expect(verifyCheckpoint(early.text, key).size).toBe(height + 1);
    const report = await vault.audit({ checkpoint: early.text });
    expect(report).toMatchObject({ height: height + 1, transactions: height + 2 });
    expect(await vault.audit({ host: node.address })).toEqual(report);
  });

  it("keeps versioned entities", async () => {
    const { entities } = await newVault();
    expect(await entities.get("plan")).toBeUndefined();
    const { version, height } = await entities.set("plan", Uint8Array.of(1, 2), { ifVersion: 0 });
    await expect(entities.set("plan", "other", { ifVersion: version + 1 })).rejects.toMatchObject({ kind: "Conflict" });
    await entities.set("plan", "", { ifVersion: version });
    expect(await entities.get("plan")).toEqual({ value: new Uint8Array(0), version: version + 1 });
    await entities.delete("plan");
    expect(await entities.get("plan", { verify: false })).toBeUndefined();
    expect(await entities.get("plan", { at: height })).toEqual({ value: Uint8Array.of(1, 2), version });
  });

  it("shows its blocks, and follows new ones until the signal", async () => {
    const vault = await newVault();
    const { height } = await vault.relationships.write(GRANT, { requestId: "grant" });
    const blocks: Block[] = [];
    for await (const block of vault.blocks()) blocks.push(block);
    expect(blocks.map((block) => block.transactions[0]!.operations[0]!.kind)).toEqual([
      "event",
      "deploySchema",
      "write",
    ]);
    expect(blocks[2]!.transactions).toMatchObject([{ requestId: "grant", operations: [{ relationship: GRANT }] }]);

    const controller = new AbortController();
    const watching = vault.watch({ from: height, signal: controller.signal });
    expect((await watching.next()).value).toEqual(blocks[2]);
    const next = watching.next();
    await vault.relationships.delete(GRANT);
    expect((await next).value?.height).toBe(height + 1);
    const never = watching.next();
    controller.abort("enough");
    await expect(never).rejects.toBe("enough");
  });
});

describe("a schema", () => {
  it("is validated, compared, deployed and rolled back", async () => {
    const { schema, relationships } = await newVault();
    await relationships.write({ ...GRANT, relation: "editor" });
    expect(await schema.validate(SCHEMA)).toEqual({ valid: true, errors: [] });
    expect(await schema.validate(SCHEMA.replace("| editor", "| editr"))).toMatchObject({
      valid: false,
      errors: [{ line: 4, suggestion: expect.stringContaining("editor") }],
    });

    const wider = SCHEMA.replace(
      "permission view = viewer",
      "relation commenter: user\n  permission view = commenter | viewer",
    );
    const narrower = SCHEMA.replace("viewer | editor", "viewer");
    expect(await schema.diff(wider)).toMatchObject({ breaking: false, stranded: 0 });
    expect(await schema.diff(narrower)).toMatchObject({ breaking: true, stranded: 0 });
    expect(await schema.diff(narrower.replace("relation editor: user", ""))).toMatchObject({
      breaking: true,
      stranded: 1,
    });
    expect(await schema.impact(narrower).toArray()).toEqual([
      { subject: "user:alice", permission: "view", resource: "document:readme", before: "allowed", after: "denied" },
    ]);

    const { height } = await schema.deploy(wider);
    expect(await schema.rollback()).toMatchObject({ version: 3 });
    expect(await schema.history()).toMatchObject([{ version: 1 }, { version: 2, height }, { version: 3, restores: 1 }]);
    expect([(await schema.show()).text, (await schema.show({ at: height })).text]).toEqual([SCHEMA, wider]);
  });
});

describe("an import", () => {
  it("streams in chunks, with progress, and a filter deletes past one step", async () => {
    const vault = await newVault();
    const progress: number[] = [];
    async function* rows() {
      yield* viewers(10_001);
    }
    expect(await vault.import(rows(), { onProgress: (count) => progress.push(count) })).toMatchObject({
      count: 10_001,
    });
    expect(progress).toEqual([4000, 8000, 10_001]);
    expect((await vault.relationships.deleteWhere({ relation: "viewer" }, { requestId: "all" })).count).toBe(10_001);
  });

  it("names the bad row of an array before it writes anything", async () => {
    const vault = await newVault();
    await expect(vault.import([...viewers(4001), { ...GRANT, relation: "viewr" }])).rejects.toThrow(
      /^Row 4002: .*viewer/,
    );
    await expect(vault.import([...viewers(4001), { ...GRANT, subject: 7 as never }])).rejects.toThrow(
      /^Row 4002: subject/,
    );
    expect(await vault.import([])).toEqual({ height: 1, count: 0 });
  });

  it("restores a backup only when confirmed, and is never seen half done", async () => {
    const vault = await newVault();
    await vault.relationships.write(GRANT);
    const backup = JSON.stringify(await vault.export().toArray());
    await expect(vault.import([], { mode: "replace" })).rejects.toThrow(/confirm/);

    const midway: Promise<Relationship[]>[] = [];
    const onProgress = () => midway.push(vault.export().toArray());
    async function* failing() {
      yield* viewers(4001);
      throw new Error("the file ends early");
    }
    await expect(vault.import(failing(), { mode: "replace", confirm: true, onProgress })).rejects.toThrow("ends early");
    expect(await Promise.all(midway)).toEqual([[GRANT]]);

    await vault.import(viewers(3), { mode: "replace", confirm: true });
    expect(await vault.check(...ALICE)).toBe(false);
    await vault.import(JSON.parse(backup), { mode: "replace", confirm: true });
    expect(await vault.export().toArray()).toEqual([GRANT]);
  });
});

describe("TestVault", () => {
  it("is isolated, and is deleted unless preserved", async () => {
    const organization = client.organization("default");
    const names = async () => (await client.admin.vaults.list("default")).map((vault) => vault.name).sort();
    const before = await names();
    const kept = (await TestVault.createWithSchema(organization, SCHEMA)).preserve();
    {
      await using vault = await TestVault.createWithSchema(organization, SCHEMA);
      await vault.relationships.write(GRANT);
      expect([await vault.check(...ALICE), await kept.check(...ALICE)]).toEqual([true, false]);
    }
    await expect(TestVault.createWithSchema(organization, "type {")).rejects.toMatchObject({ kind: "InvalidArgument" });
    await kept.cleanup();
    expect(await names()).toEqual([...before, kept.name].sort());
  });

  it("leaves no alarm behind when this client makes a vault anew", async () => {
    const vault = client.organization("default").vault("again");
    const keys = new Set<string>();
    for (let round = 0; round < 2; round++) {
      await client.admin.vaults.create("default", "again");
      keys.add(await vault.verifierKey());
      await client.admin.vaults.delete("default", "again");
    }
    expect(keys.size).toBe(2);
  });

  it("leaves no alarm behind when this client makes an organization anew", async () => {
    const vault = client.organization("anew").vault("main");
    const keys = new Set<string>();
    for (let round = 0; round < 2; round++) {
      await client.admin.organizations.create("anew");
      await client.admin.vaults.create("anew", "main");
      keys.add(await vault.verifierKey());
      await client.admin.organizations.delete("anew");
    }
    expect(keys.size).toBe(2);
  });
});
