import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { AccessDenied, Client, type Question, type Relationship } from "../../sdk/index.js";
import { InMemoryClient, SimulationSnapshot, TestVault } from "../../sdk/testing/index.js";
import { Sandbox } from "../support/processes.js";

const SCHEMA = `
type group { relation member: user }
type folder {
  relation owner: user
  permission view = owner
}
type document {
  relation parent: folder
  relation viewer: user | user:* | group#member
  relation editor: user
  relation owner: user
  relation guest: user with office_hours
  relation banned: user
  permission view = (viewer | guest | parent.view) - banned
  permission delete = editor | owner
}
condition office_hours(hour: int) { hour >= 9 && hour < 17 }`;

const sandbox = new Sandbox();
let client: Client;
beforeAll(async () => {
  client = await Client.connect({ hosts: [(await sandbox.dev()).address], timeoutMs: 60_000 });
});
afterAll(async () => {
  await client?.close();
  await sandbox.close();
});

function fact(line: string, rest: Partial<Relationship> = {}): Relationship {
  const [resource = "", relation = "", subject = ""] = line.split(" ");
  return { resource, relation, subject, ...rest };
}
const sorted = async (listing: { toArray(): Promise<string[]> }) => (await listing.toArray()).sort();
const failsWith = (kind: string, message = /./) => ({
  name: "TallystickError",
  kind,
  message: expect.stringMatching(message),
});

type Subject = Pick<InMemoryClient, keyof InMemoryClient>;
const IMPLEMENTATIONS: [string, (schema: string) => Promise<Subject>][] = [
  ["InMemoryClient", async (schema) => InMemoryClient.withSchema(schema)],
  [
    "a real vault",
    async (schema) => {
      const vault = await TestVault.createWithSchema(client.organization("default"), schema);
      onTestFinished(() => vault.cleanup());
      return vault;
    },
  ],
];

describe.each(IMPLEMENTATIONS)("%s", (_name, create) => {
  async function holding(...lines: string[]) {
    const vault = await create(SCHEMA);
    await vault.relationships.write(lines.map((line) => fact(line)));
    return vault;
  }

  it("allows through groups and parents, and denies with false", async () => {
    const vault = await holding(
      "group:staff member user:bob",
      "document:a viewer group:staff#member",
      "folder:f owner user:alice",
      "document:a parent folder:f",
    );
    const questions = ["alice", "bob", "eve"].map((name): Question => [`user:${name}`, "view", "document:a"]);
    expect(await Promise.all(questions.map((question) => vault.check(...question)))).toEqual([true, true, false]);
    expect(await vault.checkBatch(questions)).toEqual([true, true, false]);
    expect(await vault.checkBatch([])).toEqual([]);
    await vault.require("user:bob", "view", "document:a");
    const denial = await vault.require("user:eve", "view", "document:a").catch((error) => error);
    expect(denial).toBeInstanceOf(AccessDenied);
    expect(denial).toMatchObject({ status: 403, subject: "user:eve", message: "Access denied" });
  });

  it("revokes, and still answers about the past", async () => {
    const vault = await create(SCHEMA);
    const grant = fact("document:a viewer user:alice");
    const granted = await vault.relationships.write(grant);
    const revoked = await vault.relationships.delete(grant);
    expect([granted.height, revoked.height]).toEqual([2, 3]);
    await vault.relationships.delete(grant);
    const at = (when?: number | Date) => vault.check("user:alice", "view", "document:a", { at: when });
    expect([await at(), await at(1), await at(2), await at(3), await at(new Date())]).toEqual([
      false,
      false,
      true,
      false,
      false,
    ]);
    expect(await vault.export({ at: 2 }).toArray()).toEqual([grant]);
    await expect(at(99)).rejects.toMatchObject(failsWith("NotFound"));
    await expect(at(new Date(Date.now() + 3_600_000))).rejects.toMatchObject(failsWith("InvalidArgument"));
  });

  it("honours conditions, expiry and assumptions", async () => {
    const vault = await create(SCHEMA);
    await vault.relationships.write([
      fact("document:a guest user:gus", { condition: { name: "office_hours" } }),
      fact("document:a viewer user:old", { expiresAt: "2020-01-01T00:00:00Z" }),
    ]);
    const gus = ["user:gus", "view", "document:a"] as const;
    expect(await vault.check(...gus, { context: { hour: 10 } })).toBe(true);
    expect(await vault.check(...gus, { context: { hour: 20 } })).toBe(false);
    expect(await vault.decide(...gus)).toEqual({
      allowed: false,
      decision: "conditional",
      missing: ["hour"],
      height: 2,
    });
    expect(await vault.check("user:old", "view", "document:a")).toBe(false);
    const assume = [fact("document:a viewer user:new")];
    expect(await vault.check("user:new", "view", "document:a", { assume })).toBe(true);
    expect(await vault.check("user:new", "view", "document:a")).toBe(false);
    expect(await sorted(vault.subjects("view", "document:a"))).toEqual([]);
    expect(await vault.subjects("view", "document:a").details().toArray()).toMatchObject([
      { subject: "user:gus", decision: "conditional" },
    ]);
  });

  it("writes all or nothing, once for each request id, and under preconditions", async () => {
    const vault = await create(SCHEMA);
    const [grant, other] = [fact("document:a viewer user:alice"), fact("document:a viewer user:bob")];
    await expect(vault.relationships.write([grant, fact("document:a viewr user:bob")])).rejects.toMatchObject(
      failsWith("SchemaViolation", /viewer/),
    );
    await expect(vault.relationships.write(other, { preconditions: [{ exists: grant }] })).rejects.toMatchObject(
      failsWith("Conflict"),
    );
    expect(await vault.export().toArray()).toEqual([]);
    const first = await vault.relationships.write(grant, { requestId: "one", preconditions: [{ absent: grant }] });
    await vault.relationships.delete(grant);
    expect(await vault.relationships.write(grant, { requestId: "one", preconditions: [{ absent: grant }] })).toEqual(
      first,
    );
    expect(await vault.export().toArray()).toEqual([]);
    await expect(vault.relationships.write(other, { requestId: "one" })).rejects.toMatchObject(failsWith("Conflict"));
    expect((await vault.relationships.write([])).height).toBeGreaterThanOrEqual(first.height);
  });

  it("refuses what is malformed, and suggests the type that was meant", async () => {
    const vault = await create("entity Document { relations { viewer: User } permissions { view: viewer } }");
    await expect(vault.relationships.write(fact("doc:readme viewer user:alice"))).rejects.toMatchObject(
      failsWith("SchemaViolation", /"document"/),
    );
    await expect(vault.check("user:alice", "view", "doc:readme")).rejects.toMatchObject(
      failsWith("SchemaViolation", /"document"/),
    );
    const grant = fact("document:a viewer user:alice");
    const calls = [
      () => vault.check("alice", "view", "document:a"),
      () => vault.check("user:\ud800", "view", "document:a"),
      () => vault.check(undefined as never, "view", "document:a"),
      () => vault.check("user:alice", "view", "document:a", { at: "yesterday" }),
      () => vault.check("user:alice", "view", "document:a", { context: { big: 1n as never } }),
      () => vault.checkBatch(["user:alice"] as never),
      () => vault.relationships.write({ ...grant, expires: "2020-01-01T00:00:00Z" } as never),
      () => vault.relationships.write({ ...grant, expiresAt: "" }),
      () => vault.relationships.write({ ...grant, condition: "office_hours" as never }),
      () => vault.relationships.write(null as never),
    ];
    for (const call of calls) await expect(call(), String(call)).rejects.toMatchObject(failsWith("InvalidArgument"));
    const tooMany = Array.from({ length: 1001 }, (): Question => ["user:alice", "view", "document:a"]);
    await expect(vault.checkBatch(tooMany)).rejects.toMatchObject(failsWith("LimitExceeded"));
  });

  it("lists subjects and resources, past one page", async () => {
    const many = Array.from({ length: 1100 }, (_, index) => `document:n${index}`);
    const vault = await holding(
      "document:a viewer user:*",
      "document:a banned user:eve",
      ...many.map((name) => `${name} viewer user:bob`),
    );
    expect(await sorted(vault.resources("user:bob", "view", "document"))).toEqual(["document:a", ...many].sort());
    expect(await sorted(vault.resources("user:eve", "view", "document"))).toEqual([]);
    expect(await sorted(vault.subjects("view", "document"))).toEqual(["user:*", "user:bob"]);
    expect(await vault.subjects("view", "document:a").details().toArray()).toEqual([
      { subject: "user:*", resource: "document:a", decision: "allowed", excluded: ["user:eve"] },
    ]);
    expect(await vault.relationships.list({ subject: "user:bob" }).toArray()).toHaveLength(1100);
    expect(await vault.relationships.list({ resource: "document:a" }).toArray()).toHaveLength(2);
  });

  it("gives a decision trace that a snapshot can hold", async () => {
    const vault = await create(`
      entity User {}
      entity Folder { relations { owner: User } permissions { view: owner, delete: owner } }
      entity Document {
        relations { parent: Folder, viewer: User }
        permissions { view: viewer | parent.view, delete: parent.delete }
      }`);
    await vault.relationships.write([fact("folder:docs owner user:alice"), fact("document:readme parent folder:docs")]);
    expect(await vault.explain("user:alice", "view", "document:readme")).toStrictEqual({
      allowed: true,
      outcome: "allowed",
      path: ["viewer", "parent.view"],
      matchedRule: "view: viewer | parent.view",
      relationships: ["document:readme#parent@folder:docs", "folder:docs#owner@user:alice"],
      blockedBy: [],
      missing: [],
    });
  });

  it("finds who would lose access under a narrower permission, and changes nothing", async () => {
    const vault = await holding(
      "document:a editor user:ed",
      "document:b owner user:olga",
      "document:b editor user:olga",
    );
    const simulation = vault.simulate({ schema: SCHEMA.replace("editor | owner", "owner") });
    expect(await sorted(vault.subjects("delete", "document"))).toEqual(["user:ed", "user:olga"]);
    expect(await sorted(simulation.subjects("delete", "document"))).toEqual(["user:olga"]);
    const questions: Question[] = [
      ["user:ed", "delete", "document:a"],
      ["user:olga", "delete", "document:b"],
    ];
    const [before, after] = [
      await SimulationSnapshot.capture(vault, questions),
      await SimulationSnapshot.capture(simulation, questions),
    ];
    expect(before.diff(after)).toEqual([
      { subject: "user:ed", permission: "delete", resource: "document:a", before: true, after: false },
    ]);
    expect(() => before.assertUnchanged(after)).toThrow("user:ed delete document:a: allowed -> denied");
    before.assertUnchanged(await SimulationSnapshot.capture(vault, questions));
  });

  it("simulates added and removed relationships", async () => {
    const vault = await holding("document:a viewer user:alice");
    const simulation = vault.simulate({
      add: [fact("document:b viewer user:alice")],
      remove: [fact("document:a viewer user:alice")],
    });
    expect(await sorted(simulation.resources("user:alice", "view", "document"))).toEqual(["document:b"]);
    expect(await simulation.checkBatch([["user:alice", "view", "document:a"]])).toEqual([false]);
    expect((await simulation.explain("user:alice", "view", "document:b")).allowed).toBe(true);
    expect(await sorted(vault.resources("user:alice", "view", "document"))).toEqual(["document:a"]);
  });

  it("removes a type only after its relationships, which a dry run counts first", async () => {
    const vault = await holding(
      "folder:f owner user:alice",
      "document:a parent folder:f",
      "document:a viewer user:bob",
    );
    const withoutFolders = "type document { relation viewer: user }";
    const stored = await vault.export().toArray();
    expect(await vault.relationships.validate(stored)).toEqual({ valid: true, errors: [] });
    const { errors } = await vault.simulate({ schema: withoutFolders }).relationships.validate(stored);
    expect(errors.map(({ index }) => stored[index]!.relation).sort()).toEqual(["owner", "parent"]);
    await expect(vault.schema.deploy(withoutFolders)).rejects.toMatchObject(failsWith("SchemaViolation", /2/));

    for (const filter of [
      {},
      { subject: "" },
      { relation: "viewer", subject: undefined },
      { relation: "viewer", subjectId: "x" },
    ]) {
      await expect(vault.relationships.deleteWhere(filter)).rejects.toMatchObject(failsWith("InvalidArgument"));
    }
    expect(await vault.relationships.deleteWhere({ resourceType: "folder" }, { dryRun: true })).toEqual({
      height: 2,
      count: 1,
    });
    expect((await vault.relationships.deleteWhere({ resourceType: "folder" })).count).toBe(1);
    expect((await vault.relationships.deleteWhere({ subjectType: "folder" })).count).toBe(1);
    expect(await vault.schema.deploy(withoutFolders)).toMatchObject({ version: 2, stranded: 0 });
    expect(await vault.export().toArray()).toEqual([fact("document:a viewer user:bob")]);
  });

  it("lets a forced deploy strand relationships, which then grant nothing", async () => {
    const vault = await holding("document:a viewer user:*");
    expect(await vault.schema.deploy(SCHEMA.replace("user:* | ", ""), { force: true })).toMatchObject({ stranded: 1 });
    expect(await vault.check("user:alice", "view", "document:a")).toBe(false);
  });
});
