import { cpSync, readdirSync, renameSync, rmSync } from "node:fs";
import { basename, join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import type { Client } from "../../sdk/index.js";
import { settled } from "../support/cluster-state.js";
import { defaultVault, expectServing, seed, useSandbox, viewer } from "../support/membership.js";
import { eventually, type NodeProcess } from "../support/processes.js";
import { bytesUnder, found, queryCopy, shardFile } from "../support/stored-data.js";

describe("three nodes with --keys", () => {
  const { sandbox, connect } = useSandbox();
  const keysOf = (index: number) => sandbox.path(`keys-${index}`);
  let nodes: NodeProcess[];
  let client: Client;
  let first: { id: string; file: string };
  let second: { id: string; file: string };

  beforeAll(async () => {
    first = await sandbox.cliJson(["keys", "create", keysOf(0)]);
    for (const index of [1, 2]) cpSync(keysOf(0), keysOf(index), { recursive: true });
    const founder = await sandbox.serve(["--keys", keysOf(0)]);
    const { token } = await sandbox.cliJson(["init", "--host", founder.address]);
    const joiners = [1, 2].map((index) => sandbox.serve(["--keys", keysOf(index), "--join", founder.address]));
    nodes = [founder, ...(await Promise.all(joiners))];
    client = await connect(nodes, token);
    await settled(client, 3);
    await seed(client);
  });

  test("a rotation changes nothing until every node has the new key, and says which lack it", async () => {
    expect(await client.admin.keys.rotate()).toMatchObject([{ keyId: first.id, changed: false }]);
    second = await sandbox.cliJson(["keys", "create", keysOf(0)]);
    cpSync(keysOf(0), keysOf(1), { recursive: true });
    await expect(client.admin.keys.rotate()).rejects.toThrow(`(${second.id}), is missing on ${nodes[2]!.address}.`);
    await expectServing(client, "first", "second");
  });

  test("a rotation under writes fails none, and afterwards the old key is not needed", async () => {
    cpSync(keysOf(0), keysOf(2), { recursive: true });
    let rotating = true;
    const writer = (async () => {
      for (let count = 0; rotating; count++) await defaultVault(client).relationships.write(viewer(`w${count}`));
    })();
    const rotations = await client.admin.keys.rotate().finally(() => (rotating = false));
    await writer;
    expect(rotations).toMatchObject([{ keyId: second.id, changed: true }]);
    await Promise.all(nodes.map((node) => node.stop("SIGKILL")));
    for (const index of [0, 1, 2]) rmSync(join(keysOf(index), basename(first.file)));
    await Promise.all(nodes.map((node) => node.restart()));
    await settled(client, 3);
    await expectServing(client, "w0", "third");
    await defaultVault(client).audit();
  });

  test("deleting a vault destroys its key on every replica, and on one that was down once it is back", async () => {
    const { id } = await client.admin.vaults.create("default", "doomed");
    const query = `SELECT wrapped FROM catalog WHERE id = '${id}'`;
    const traces: (string | Buffer)[] = [id];
    for (const node of nodes) {
      const wrapped = await eventually("the key to be stored", () => queryCopy<Buffer>(shardFile(node.data), query)[0]);
      expect(found(bytesUnder(node.data), [id, wrapped])).toHaveLength(2);
      traces.push(wrapped.subarray(0, 24));
    }
    const erased = (node: NodeProcess) =>
      eventually("the erasure", () => found(bytesUnder(node.data), traces).length === 0);
    await nodes[2]!.stop();
    await client.admin.vaults.delete("default", "doomed");
    await Promise.all([erased(nodes[0]!), erased(nodes[1]!)]);
    await expect(client.admin.keys.rotate()).rejects.toThrow(`stopped at the node ${nodes[2]!.address}`);
    await nodes[2]!.restart();
    await erased(nodes[2]!);
  });

  test("a node whose key is missing or wrong does not start, and says which key it needs", async () => {
    const node = nodes[2]!;
    await node.stop();
    renameSync(keysOf(2), sandbox.path("kept"));
    await expect(node.restart()).rejects.toThrow(new RegExp(`${second.id}\\) is missing: .* holds no master key`));
    const wrong = await sandbox.cliJson(["keys", "create", keysOf(2)]);
    await expect(node.restart()).rejects.toThrow(new RegExp(`${second.id}.* wrong master key: .*${wrong.id}`));
    rmSync(keysOf(2), { recursive: true });
    renameSync(sandbox.path("kept"), keysOf(2));
    await node.restart();
    await settled(client, 3);
  });
});

describe("without --keys", () => {
  const { sandbox, connect } = useSandbox();

  test("a rotation makes the key itself and hands it to the region's nodes", async () => {
    const { nodes, token } = await sandbox.cluster(2);
    const client = await connect(nodes, token);
    await settled(client, 2);
    await seed(client);
    const [rotation] = await client.admin.keys.rotate();
    expect(rotation).toMatchObject({ changed: true, keyFile: expect.stringMatching(/^master-2-/) });
    for (const node of nodes) expect(readdirSync(join(node.data, "keys"))).toContain(rotation!.keyFile);
    await expectServing(client, "first", "second");
  });
});
