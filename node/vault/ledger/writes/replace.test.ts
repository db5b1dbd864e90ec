import { describe, expect, it } from "vitest";
import { allows, DRIVE, driveVault, numbered, openVault, refusal, rowCount, stored } from "../drive.fixture.js";
import { type RequestOf, type TestLedger, toWire } from "../ledger.fixture.js";
import { STAGING_PATIENCE_MS } from "./apply.js";

const OLD = "document:readme#viewer@user:old";
const KEPT = "document:readme#viewer@user:kept";
const NEW = "document:readme#viewer@user:new";

const step = (vault: TestLedger, request: RequestOf<"replaceRelationships">, ...lines: string[]) =>
  vault.call("replaceRelationships", { ...request, relationships: lines.map(toWire) });

describe("a replacing import", () => {
  it("needs confirmation", () => {
    expect(refusal(() => step(driveVault(OLD), { commit: true }, NEW))).toMatch(/^InvalidArgument: .*Confirm/);
  });

  it("shows nothing until its commit, and then everything, keeping entities and history", () => {
    const vault = driveVault(OLD, KEPT);
    const { importId } = step(vault, { confirm: true }, NEW);
    vault.call("write", { operations: [{ setEntity: { key: "k", value: Buffer.from("v") } }] });
    vault.write("folder:f#viewer@user:meanwhile");
    const staged = step(vault, { importId }, KEPT, NEW);
    const before = stored(vault);
    expect([staged.count, before.length, allows(vault, "user:new view document:readme")]).toEqual([2, 3, false]);

    expect(step(vault, { importId, commit: true }).count).toBe(2);
    expect(stored(vault)).toEqual([KEPT, NEW]);
    expect(["old", "kept", "new"].map((id) => allows(vault, `user:${id} view document:readme`))).toEqual([
      false,
      true,
      true,
    ]);
    expect(vault.call("getEntity", { key: "k" }).version).toBe(1);
    expect(stored(vault, { at: staged })).toEqual(before);

    const { height } = vault.delete(NEW);
    expect([stored(vault), stored(vault, { at: { height: height - 1 } })]).toEqual([[KEPT], [KEPT, NEW]]);
  });

  it("can empty the vault in one call", () => {
    const vault = driveVault(OLD);
    step(vault, { confirm: true, commit: true });
    expect([stored(vault), allows(vault, "user:old view document:readme")]).toEqual([[], false]);
  });

  it("survives a restart in the middle", () => {
    const vault = driveVault(OLD);
    const { importId } = step(vault, { confirm: true }, NEW);
    vault.close();
    const reopened = openVault({ path: vault.database.name, identity: vault.identity });
    step(reopened, { importId, commit: true }, KEPT);
    expect([stored(reopened), allows(reopened, "user:new view document:readme")]).toEqual([[KEPT, NEW], true]);
  });

  it.each<[string, (vault: TestLedger, importId: number) => void]>([
    ["aborted", (vault, importId) => step(vault, { importId, abort: true })],
    ["overtaken by another", (vault) => step(vault, { confirm: true })],
    [
      "left alone for an hour",
      (vault) => {
        vault.clockMs += STAGING_PATIENCE_MS;
      },
    ],
  ])("cannot be committed once %s, and its rows go", (_, abandon) => {
    const vault = driveVault(OLD);
    const { importId } = step(vault, { confirm: true }, ...numbered(700, (index) => `group:g#member@user:u${index}`));
    abandon(vault, importId);
    expect(refusal(() => step(vault, { importId, commit: true }))).toMatch(/^Conflict: Import 1 is not open/);
    for (let writes = 0; writes < 3; writes++) vault.write(OLD);
    expect([stored(vault), rowCount(vault, "ledger_edges")]).toEqual([[OLD], 1]);
  });

  it("is refused if the schema no longer admits what it holds", () => {
    const vault = driveVault();
    const { importId } = step(vault, { confirm: true }, "document:readme#viewer@user:*");
    vault.deploy(DRIVE.replace(" | user:*", ""));
    expect(refusal(() => step(vault, { importId, commit: true }))).toMatch(/^SchemaViolation: .*viewer to user:\*/);
  });
});

describe("a chunk of an import", () => {
  it("is atomic, and names its bad row", () => {
    const vault = driveVault();
    const relationships = [NEW, "document:readme#viewr@user:a"].map(toWire);
    expect(refusal(() => vault.call("importRelationships", { relationships }))).toMatch(
      /2 of 2.*Did you mean "viewer"/,
    );
    expect(stored(vault)).toEqual([]);
    vault.call("importRelationships", { relationships: relationships.slice(0, 1) });
    expect(stored(vault)).toEqual([NEW]);
  });
});
