import { readFileSync } from "node:fs";
import { Client, type Question } from "tallystick";
import { SimulationSnapshot, TestVault } from "tallystick/testing";
import { expect, it, onTestFinished, vi } from "vitest";
import { Sandbox } from "../../test-e2e/support/processes.js";
import { moveViewersToReaders } from "./rename.js";

const schema = (name: string) => readFileSync(new URL(`${name}.ipl`, import.meta.url), "utf8");
const viewer = (user: string) => ({ resource: "document:plan", relation: "viewer", subject: `user:${user}` });
const mayView = (user: string): Question => [`user:${user}`, "view", "document:plan"];

it("renames a relation, and nobody's access changes at any height on the way", async () => {
  const sandbox = new Sandbox();
  onTestFinished(() => sandbox.close());
  const client = await Client.connect({ hosts: [(await sandbox.dev()).address], timeoutMs: 60_000 });
  onTestFinished(() => client.close());
  const vault = await TestVault.createWithSchema(client.organization("default"), schema("1-before"));
  const users = Array.from({ length: 600 }, (_, index) => `u${index}`);
  const expired = { ...viewer("former"), expiresAt: "2020-01-01T00:00:00Z" };
  const start = await vault.relationships.write([...users.map(viewer), expired]);
  const questions = ["u0", "u599", "former", "stranger"].map(mayView);
  const baseline = await SimulationSnapshot.capture(vault, questions);

  // In one step it would strand every viewer, so it is refused.
  expect(await vault.schema.diff(schema("3-after"))).toMatchObject({ breaking: true, stranded: 601 });
  await expect(vault.schema.deploy(schema("3-after"))).rejects.toMatchObject({ kind: "SchemaViolation" });

  expect((await vault.schema.diff(schema("2-both"))).breaking).toBe(false);
  await vault.schema.deploy(schema("2-both"));

  // The application revokes a grant that the move has listed, and not yet copied.
  const write = vault.relationships.write.bind(vault.relationships);
  let revoked = "";
  vi.spyOn(vault.relationships, "write").mockImplementationOnce(async (copies, options) => {
    const copy = [copies].flat().find(({ subject }) => !questions.some(([asked]) => asked === subject))!;
    revoked = copy.subject;
    await vault.relationships.delete([copy, { ...copy, relation: "viewer" }]);
    return write(copies, options);
  });
  expect(await moveViewersToReaders(vault)).toBe(600);
  expect(await vault.check(revoked, "view", "document:plan")).toBe(false);

  baseline.assertUnchanged(await SimulationSnapshot.capture(vault.simulate({ schema: schema("3-after") }), questions));
  const end = await vault.schema.deploy(schema("3-after"));
  for (let at = start.height; at <= end.height; at++) {
    baseline.assertUnchanged(await SimulationSnapshot.capture(vault, questions, { at }));
  }
});
