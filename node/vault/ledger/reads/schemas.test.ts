import { describe, expect, it } from "vitest";
import { LIMITS } from "../../../../core/limits.js";
import { Decision } from "../../../../proto/generated/tallystick/v1/vault.js";
import { allows, allPages, DRIVE, driveVault, numbered, openVault, refusal, stored } from "../drive.fixture.js";
import { type TestLedger, toWire } from "../ledger.fixture.js";

const NO_PUBLIC = DRIVE.replace(" | user:*", "");
const PUBLIC = ["document:a#viewer@user:*", "document:b#viewer@user:*"];

function impact(vault: TestLedger, schema: string, limit = 0): string[] {
  const sign = (after: Decision) => (after === Decision.DECISION_DENIED ? "-" : "+");
  return allPages((cursor) => vault.call("schemaImpact", { schema, page: { limit, cursor } }))
    .flatMap((page) => page.changes)
    .map(({ subject, permission, resource, after }) => `${sign(after)} ${subject} ${permission} ${resource}`)
    .sort();
}

describe("schema versions", () => {
  it("are kept with their source, and deploying the active one again adds none", () => {
    const vault = driveVault();
    expect(vault.deploy(DRIVE)).toEqual({ height: 1, version: 1, stranded: 0 });
    expect(vault.deploy(NO_PUBLIC)).toEqual({ height: 2, version: 2, stranded: 0 });
    expect(vault.call("rollbackSchema")).toMatchObject({ height: 3, version: 3 });
    expect(vault.call("getSchema").schema).toBe(DRIVE);
    expect(vault.call("getSchema", { version: 2 }).schema).toBe(NO_PUBLIC);
    expect(vault.call("getSchema", { at: { height: 2 } }).version?.version).toBe(2);
    const pages = allPages((cursor) => vault.call("listSchemaVersions", { page: { limit: 2, cursor } }));
    expect(pages.flatMap((page) => page.versions)).toMatchObject([
      { version: 1, height: 1, actor: "tester", restores: 0 },
      { version: 2, height: 2, restores: 0 },
      { version: 3, height: 3, restores: 1, timeMs: vault.clockMs },
    ]);
  });

  it("that do not exist are NotFound", () => {
    const vault = openVault();
    expect(refusal(() => vault.call("getSchema"))).toMatch(/^NotFound/);
    vault.deploy(DRIVE);
    expect(refusal(() => vault.call("rollbackSchema"))).toMatch(/^NotFound: .*no earlier/);
    expect(refusal(() => vault.call("rollbackSchema", { version: 2 }))).toMatch(/^NotFound/);
    expect(refusal(() => vault.call("getSchema", { version: 2 }))).toMatch(/^NotFound/);
  });

  it("are refused when malformed or too long", () => {
    const vault = openVault();
    expect(refusal(() => vault.deploy("type document {"))).toMatch(/^InvalidArgument/);
    expect(refusal(() => vault.deploy(DRIVE + " ".repeat(LIMITS.schemaBytes)))).toMatch(/^LimitExceeded/);
  });

  it("list the permissions of a type", () => {
    const vault = driveVault();
    expect(vault.call("listPermissions", { resourceType: "folder" }).names.sort()).toEqual(["view", "viewer"]);
    expect(refusal(() => vault.call("listPermissions", { resourceType: "fold" }))).toMatch(/^SchemaViolation/);
  });
});

describe("a schema that strands relationships", () => {
  it("is counted by diff, and refused", () => {
    const vault = driveVault(...PUBLIC, "document:a#viewer@user:alice");
    const diff = vault.call("diffSchema", { schema: NO_PUBLIC });
    expect(diff).toMatchObject({ version: 1, stranded: 2 });
    expect(diff.changes).toMatchObject([{ path: "document#viewer", breaking: true, stranded: 2 }]);
    expect(refusal(() => vault.deploy(NO_PUBLIC))).toMatch(/^SchemaViolation: .*strand 2 .*viewer to user:\*/);
    vault.delete(...PUBLIC);
    expect(vault.deploy(NO_PUBLIC).version).toBe(2);
  });

  it("can be forced: they then grant nothing, block no later deploy, and come back with a rollback", () => {
    const vault = driveVault(...PUBLIC);
    expect(vault.deploy(NO_PUBLIC, true).stranded).toBe(2);
    expect([allows(vault, "user:x view document:a"), stored(vault)]).toEqual([false, PUBLIC]);
    expect(allows(vault, "user:x view document:a", { at: { height: 2 } })).toBe(true);
    expect(vault.deploy(`${NO_PUBLIC} type team {}`).stranded).toBe(0);
    vault.call("rollbackSchema", { version: 1 });
    expect(allows(vault, "user:x view document:a")).toBe(true);
    expect(refusal(() => vault.call("rollbackSchema"))).toMatch(/^SchemaViolation/);
  });
});

describe("impact", () => {
  it("lists who gains and who loses, through groups and parents", () => {
    const vault = driveVault(
      "group:staff#member@user:ana",
      "folder:f#viewer@group:staff#member",
      "document:a#parent@folder:f",
      "document:a#owner@user:olga",
      "document:b#viewer@user:vic",
    );
    const schema = DRIVE.replace("view = viewer\n", "view = viewer - viewer\n").replace(
      "edit = owner",
      "edit = viewer",
    );
    expect(impact(vault, schema)).toEqual([
      "+ user:vic edit document:b",
      "- user:ana view document:a",
      "- user:ana view folder:f",
      "- user:olga edit document:a",
    ]);
    expect(impact(vault, DRIVE)).toEqual([]);
    expect(vault.ledger.head().height).toBe(2);
  });

  it("sees someone whom only an exclusion kept from a wildcard", () => {
    const vault = driveVault("document:a#viewer@user:*", "document:a#banned@user:eve", "document:a#owner@user:olga");
    expect(impact(vault, DRIVE.replace(" - banned", ""))).toEqual(["+ user:eve view document:a"]);
  });

  it("pages without loss or repeats", () => {
    const vault = driveVault(...numbered(30, (index) => `document:d${index % 7}#owner@user:u${index}`));
    const schema = DRIVE.replace("  permission edit = owner\n", "");
    expect(new Set(impact(vault, schema)).size).toBe(30);
    expect(impact(vault, schema, 3)).toEqual(impact(vault, schema));
  });
});

describe("a simulation", () => {
  it("answers under another schema and other relationships, and changes nothing", () => {
    const vault = driveVault("document:a#viewer@user:vic", "document:a#viewer@user:gone");
    const simulation = {
      schema: DRIVE.replace("edit = owner", "edit = viewer"),
      add: [toWire("document:new#viewer@user:ana")],
      remove: [toWire("document:a#viewer@user:gone")],
    };
    const questions = ["user:vic edit document:a", "user:gone edit document:a", "user:ana edit document:new"];
    expect(questions.map((question) => allows(vault, question, { simulation }))).toEqual([true, false, true]);
    const everyone = vault.call("lookupSubjects", { permission: "edit", resourceType: "document", simulation });
    expect(everyone.items.map(({ subject }) => subject).sort()).toEqual(["user:ana", "user:vic"]);
    const request = { subject: "user:ana", permission: "edit", resourceType: "document", known: new Uint8Array() };
    const reach = vault.call("lookupResources", { ...request, simulation });
    expect([reach.items[0]?.resource, reach.proof.length]).toEqual(["document:new", 0]);
    expect(questions.map((question) => allows(vault, question))).toEqual([false, false, false]);
    expect(vault.ledger.head().height).toBe(2);
  });

  it("validates relationships against its schema", () => {
    const vault = driveVault();
    const relationships = [PUBLIC[0]!, "document:a#viewer@user:ana", "no-colon#viewer@user:ana"].map(toWire);
    const refused = (schema: string) =>
      vault
        .call("validateRelationships", { relationships, simulation: { schema } })
        .violations.map(({ index }) => index);
    expect([refused(""), refused(NO_PUBLIC)]).toEqual([[2], [0, 2]]);
  });
});
