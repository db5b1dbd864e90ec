import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { DirectoryMachine } from "./machine.js";
import { type Change, CLUSTER_KEY, SUPPORTED_FORMAT } from "./records.js";
import { encodeDocument } from "./stored-document.js";
import { Tables } from "./tables.js";

const root = mkdtempSync(join(tmpdir(), "tallystick-directory-"));
afterAll(() => rmSync(root, { recursive: true }));
const newFolder = () => mkdtempSync(join(root, "node-"));

function organization(id: string, nameHash: string): Change {
  return { table: "organizations", key: id, value: { id, nameHash, shard: "shd", state: "active" } };
}

function apply(machine: DirectoryMachine, ...changes: Change[]) {
  const data = encodeDocument(machine.tables.prepare(() => changes));
  return machine.apply([{ index: machine.appliedIndex + 1, timeMs: 0, data }]);
}

test("of two transactions that both saw a name free, only the first takes it", () => {
  const tables = new Tables();
  const claim = (id: string) =>
    tables.prepare((state) => (state.organizationByNameHash("name") ? [] : [organization(id, "name")]));
  const [first, second] = [claim("org_1"), claim("org_2")];
  expect([tables.commit(first), tables.commit(second)]).toEqual([1, 0]);
  expect([...tables.organizations.keys()]).toEqual(["org_1"]);
});

test("a change to another key disturbs a scan of the table, but not a look at one key", () => {
  const tables = new Tables();
  const scan = tables.prepare((state) => [organization(`org_${state.organizations.size}`, "a")]);
  const look = tables.prepare((state) => (state.organizations.has("org_b") ? [] : [organization("org_b", "b")]));
  tables.commit(tables.prepare(() => [organization("org_c", "c")]));
  expect([tables.commit(scan), tables.commit(look)]).toEqual([0, 2]);
});

test("a replica made from a snapshot or a restart judges a late transaction as the original does", async () => {
  const folder = newFolder();
  const original = await DirectoryMachine.open(folder);
  const late = original.tables.prepare((state) =>
    state.organizations.has("org_1") ? [] : [organization("org_1", "x")],
  );
  await apply(original, organization("org_1", "a"), organization("__proto__", "b"));
  await apply(original, { table: "organizations", key: "org_1" });
  expect(await original.sync()).toBe(2);
  const copy = await DirectoryMachine.open(newFolder());
  const { index, chunks } = await original.snapshot();
  await copy.restore(index, chunks);
  for (const machine of [original, copy, await DirectoryMachine.open(folder)]) {
    expect(machine.appliedIndex).toBe(2);
    expect(machine.tables.commit(late)).toBe(0);
    expect(machine.tables.organizationByNameHash("a")).toBeUndefined();
    expect(machine.tables.organizationByNameHash("b")?.id).toBe("__proto__");
  }
});

test("a damaged file, a newer file and a newer cluster format are each refused with the remedy", async () => {
  const folder = newFolder();
  const machine = await DirectoryMachine.open(folder);
  await apply(machine, organization("org_1", "a"));
  await machine.sync();
  const path = join(folder, "directory.state");
  const text = readFileSync(path, "utf8");
  writeFileSync(path, text.replace("active", "moving"));
  await expect(DirectoryMachine.open(folder)).rejects.toThrow(/damaged.*join the cluster again/);
  writeFileSync(path, text.replace("tallystick 1", "tallystick 2"));
  await expect(DirectoryMachine.open(folder)).rejects.toThrow(/newer release/);
  const value = { id: "cls", formatVersion: SUPPORTED_FORMAT + 1 };
  await expect(apply(machine, { table: "cluster", key: CLUSTER_KEY, value })).rejects.toThrow(/Upgrade/);
});
