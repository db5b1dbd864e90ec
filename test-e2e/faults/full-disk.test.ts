import { execFileSync, spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { expect, onTestFinished, test } from "vitest";
import { Client } from "../../sdk/index.js";
import { settled, shardLeader } from "../support/cluster-state.js";
import { defaultVault } from "../support/membership.js";
import { type NodeProcess, Sandbox } from "../support/processes.js";
import { expectNothingLost } from "./replicas.js";

const VALUE_BYTES = 32 * 1024;
const MAX_WRITES = 2000;

/** Gives a node that has not started a small disk: a tmpfs, or failing that a limit on the size of its files. */
function smallDisk(node: NodeProcess): { enlarge(): void } {
  if (spawnSync("mount", ["-t", "tmpfs", "-o", "size=12m", "tmpfs", node.data]).status !== 0) {
    // In blocks of 512 bytes. Node ignores SIGXFSZ, so a write past the limit fails as it would on a full disk.
    node.launcher = ["sh", "-c", 'ulimit -f 12288 && exec "$@"', "sh"];
    return { enlarge: () => (node.launcher = []) };
  }
  onTestFinished(async () => {
    await node.stop("SIGKILL");
    execFileSync("umount", [node.data]);
  });
  return { enlarge: () => execFileSync("mount", ["-o", "remount,size=512m", node.data]) };
}

test.each([1, 3])("of %i nodes, one whose disk fills stops, says why, and loses nothing acknowledged", async (size) => {
  const sandbox = new Sandbox();
  onTestFinished(() => sandbox.close());
  const victim = await sandbox.node("serve");
  const disk = smallDisk(victim);
  await victim.start();
  const { token } = await sandbox.cliJson(["init", "--host", victim.address]);
  const others = await Promise.all(Array.from({ length: size - 1 }, () => sandbox.serve(["--join", victim.address])));
  const hosts = [victim, ...others].map(({ address }) => address);
  const client = await Client.connect({ hosts, token, timeoutMs: 60_000 });
  onTestFinished(() => client.close());
  await settled(client, size);
  if ((await shardLeader(client)).address !== victim.address) await client.admin.cluster.transferLeader(victim.address);

  const vault = defaultVault(client);
  const acknowledged = new Map<string, Uint8Array>();
  let exitCode: number | null | undefined;
  void victim.exited.then((code) => (exitCode = code));
  const failures: unknown[] = [];
  for (let count = 0; exitCode === undefined && count < MAX_WRITES; count++) {
    const value = new Uint8Array(randomBytes(VALUE_BYTES));
    await vault.entities.set(`key-${count}`, value, { timeoutMs: size === 1 ? 3000 : 30_000 }).then(
      () => acknowledged.set(`key-${count}`, value),
      (error) => failures.push(error),
    );
  }
  expect(exitCode).toBeGreaterThan(0);
  expect(victim.output).toMatch(/disk|space/i);
  expect(acknowledged.size).toBeGreaterThan(10);
  // Alone, it refuses the write that did not fit. With two others, the client never notices.
  expect(failures.length > 0).toBe(size === 1);
  for (const failure of failures) expect(failure).toMatchObject({ retriable: true });

  disk.enlarge();
  await victim.restart();
  await settled(client, size);
  for (const [key, value] of acknowledged) {
    expect(Buffer.from((await vault.entities.get(key))?.value ?? []).equals(value), key).toBe(true);
  }
  await expectNothingLost(client, hosts, []);
});
