import { readFileSync } from "node:fs";
import { afterAll, expect, test } from "vitest";
import { Client } from "../../sdk/index.js";
import { eventually, Sandbox } from "../support/processes.js";
import { filesUnder } from "../support/stored-data.js";

const sandbox = new Sandbox();
afterAll(() => sandbox.close());

test("a lone node killed during writes loses none that it acknowledged, and its files hold no tenant text", async () => {
  const node = await sandbox.dev();
  const client = await Client.connect({ hosts: [node.address], timeoutMs: 120_000 });
  const vault = client.organization("default").vault("default");
  await vault.schema.deploy("// secret-comment\ntype secret_type { relation secret_relation: user }");
  await vault.entities.set("secret-key", Buffer.from("secret-value"));

  const acknowledged = [];
  let writing = true;
  const writers = Array.from({ length: 16 }, async (_, writer) => {
    for (let count = 0; writing; count++) {
      const subject = `user:secret-${writer}-${count}`;
      await vault.relationships.write({ resource: "secret_type:secret", relation: "secret_relation", subject });
      acknowledged.push(subject);
    }
  });
  for (let kills = 0; kills < 3; kills++) {
    const before = acknowledged.length;
    await eventually("more writes", () => acknowledged.length > before + 100);
    await node.stop("SIGKILL");
    await node.restart();
  }
  writing = false;
  await Promise.all(writers);

  expect((await vault.subjects("secret_relation", "secret_type:secret").toArray()).sort()).toEqual(acknowledged.sort());
  // The first block, the schema and the entity; and no retried write is there twice.
  expect((await vault.audit()).transactions).toBe(3 + acknowledged.length);
  await client.close();
  await node.stop("SIGKILL");

  const holding = (text: string) => filesUnder(node.data).filter((file) => readFileSync(file).includes(text));
  expect(holding("SQLite format 3").length).toBeGreaterThan(1);
  for (const text of ["secret-", "secret_", ":secret"]) expect(holding(text)).toEqual([]);
});
