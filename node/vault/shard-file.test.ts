import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { scratchDirectory } from "../cluster/nodes.fixture.js";
import { loneReplica, openPool, SHARD_ID } from "./shard.fixture.js";

vi.mock("node:fs/promises", async (original) => ({
  ...(await original<typeof import("node:fs/promises")>()),
  statfs: async () => ({ bavail: 1, bsize: 4096 }),
  copyFile: () => Promise.reject(new Error("The disk has no room for a copy.")),
}));

test("with no room for a copy, the file itself is streamed, and stays as it is while writes go on", async () => {
  const source = await loneReplica();
  const vaultIds = [...source.shard.catalog.tenant("acme")!.vaults.keys()];
  const heads = await source.shard.state.run("heads", vaultIds);
  const { index, chunks, release } = await source.shard.snapshot();
  const held = readFileSync(source.file);
  const synced = source.shard.sync();
  // More than the journal holds before SQLite would write it back by itself.
  const value = randomBytes(1_000_000);
  for (let count = 0; count < 40; count++) {
    await source.call("write", { operations: [{ setEntity: { key: `k${count}`, value } }] });
  }
  await source.shard.state.run("quarantine", []);
  expect(readFileSync(source.file).equals(held)).toBe(true);

  const copy = await openPool(scratchDirectory(), source.keyring).pool.open(SHARD_ID);
  await copy.restore(index, chunks);
  await release();
  expect(await copy.state.run("heads", vaultIds)).toEqual(heads);
  expect(await synced).toBeGreaterThan(index);
});
