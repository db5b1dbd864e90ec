import { copyFileSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import { describe, expect, test } from "vitest";
import { scratchDirectory, until } from "../cluster/nodes.fixture.js";
import { Keyring } from "../storage/keyring.js";
import { decodeEntry } from "./log-entries.js";
import { loneReplica, newKeyring, openPool, SHARD_ID, type TestReplica } from "./shard.fixture.js";

async function takeSnapshot({ shard }: TestReplica) {
  const { index, chunks, release } = await shard.snapshot();
  const pieces: Uint8Array[] = [];
  for await (const chunk of chunks) pieces.push(chunk);
  await release();
  return { index, bytes: Buffer.concat(pieces) };
}

async function* streamOf(bytes: Uint8Array) {
  yield bytes;
}

function rowsOf(path: string, query: string): Buffer[] {
  const database = new Database(path);
  try {
    return database.prepare<[], Buffer>(query).pluck().all();
  } finally {
    database.close();
  }
}

describe("writes", () => {
  test("concurrent writes share one block for each vault, and each gets its own outcome", async () => {
    const replica = await loneReplica();
    await replica.createTenant("globex", "docs");
    const before = replica.shard.appliedIndex;
    const unknownRelation = { resource: "document:readme", relation: "nope", subject: "user:x" };
    const [ana, refused, bob, cyd] = await Promise.allSettled([
      replica.grant("ana"),
      replica.call("write", { operations: [{ write: unknownRelation }] }),
      replica.grant("bob", { organization: "globex" }),
      replica.grant("cyd"),
    ]);
    expect(replica.shard.appliedIndex).toBe(before + 1);
    expect([ana, bob, cyd]).toMatchObject(Array(3).fill({ value: { height: 2 } }));
    expect(refused).toMatchObject({ reason: { kind: "SchemaViolation" } });
    expect(await Promise.all(["ana", "bob", "cyd"].map((user) => replica.mayView(user)))).toEqual([true, false, true]);
  });

  test("a small write does not overtake a large one that the worker is preparing", async () => {
    const replica = await loneReplica();
    const set = (value: Uint8Array) => replica.call("write", { operations: [{ setEntity: { key: "k", value } }] });
    const writes = await Promise.all([set(Buffer.alloc(200_000)), set(Buffer.of(1))]);
    expect(writes.map(({ versions }) => versions)).toEqual([[1], [2]]);
  });

  test("a request id is recognized, whichever thread prepared each of its tries", async () => {
    const replica = await loneReplica();
    const first = await replica.grant("ana", { requestId: "once" });
    const large = replica.call("write", { operations: [{ setEntity: { key: "k", value: Buffer.alloc(50_000) } }] });
    const [again] = await Promise.all([replica.grant("ana", { requestId: "once" }), large]);
    expect(again).toEqual(first);
  });

  test("a vault deleted earlier in the log refuses its writes, and the rest of the entry goes through", async () => {
    const replica = await loneReplica();
    await replica.createTenant("globex", "docs");
    const tenure = await replica.shard.lead();
    const organization = replica.shard.catalog.tenant("acme")!.record.id;
    const command = { type: "deleteVault", organization, vault: "docs", requestId: "1" } as const;
    const deletion = await replica.shard.state.run("encodeCommand", command, undefined);
    const writes = [replica.grant("ana"), replica.grant("bob"), replica.grant("cyd", { organization: "globex" })];
    const [outcomes] = await Promise.all([Promise.allSettled(writes), tenure.propose(deletion)]);
    const notFound = { reason: { kind: "NotFound" } };
    expect(outcomes).toMatchObject([notFound, notFound, { value: { height: 2 } }]);
  });

  test("a crash before the lazy commit is made good from the log, to the same head", async () => {
    const replica = await loneReplica();
    await replica.shard.sync();
    const older = join(scratchDirectory(), "older.db");
    copyFileSync(replica.file, older);
    await replica.grant("ana");
    const vaultId = replica.shard.catalog.tenant("acme")!.vaultsByName.get("docs")!.id;
    const heads = await replica.shard.state.run("heads", [vaultId]);
    await replica.stop();
    copyFileSync(older, replica.file);
    await replica.start("open");
    expect(await until(() => replica.mayView("ana"))).toBe(true);
    expect(await replica.shard.state.run("heads", [vaultId])).toEqual(heads);
  });

  test("a retried creation or deletion of a vault succeeds and does nothing more", async () => {
    const replica = await loneReplica();
    const create = (requestId: string) => replica.call("createVault", { header: { requestId }, name: "wiki" });
    const remove = (requestId: string) => replica.call("deleteVault", { header: { requestId }, vault: "wiki" });
    const { id } = await create("one");
    expect((await create("one")).id).toBe(id);
    await expect(create("two")).rejects.toMatchObject({ kind: "Conflict" });
    await remove("three");
    await expect(remove("four")).rejects.toMatchObject({ kind: "NotFound" });
    const successor = await create("five");
    await remove("three");
    expect((await replica.call("listVaults")).vaults).toContainEqual(successor);
  });

  test("an event is recorded once in every vault", async () => {
    const replica = await loneReplica();
    await replica.shard.recordEvent("restored", "restore", "backup-1");
    await replica.shard.recordEvent("restored", "restore", "backup-1");
    expect((await replica.grant("ana")).height).toBe(3);
  });
});

describe("reads that wait", () => {
  test("a receipt for now is given in an idle vault, without a new block", async () => {
    const replica = await loneReplica();
    await replica.grant("ana");
    const { clockMs } = replica.shard;
    await until(() => expect(Date.now()).toBeGreaterThan(clockMs + 5));
    const question = { subject: "user:ana", permission: "view", resource: "document:readme" };
    expect(JSON.parse((await replica.call("prove", question)).receipt)).toMatchObject({ allowed: true, height: 2 });
    expect(replica.shard.clockMs).toBeGreaterThan(clockMs);
  });

  test("a long poll ends with the next block, or empty when its time is up", async () => {
    const replica = await loneReplica();
    expect((await replica.call("readBlocks", { fromHeight: 2, waitMs: 20 })).blocks).toEqual([]);
    const polling = replica.call("readBlocks", { fromHeight: 2, waitMs: 30_000 });
    await replica.mayView("ana");
    await replica.grant("ana");
    expect((await polling).blocks).toHaveLength(1);
  });
});

describe("snapshots", () => {
  test("one taken under writes holds exactly the entries up to its index", async () => {
    const source = await loneReplica();
    const vaultId = source.shard.catalog.tenant("acme")!.vaultsByName.get("docs")!.id;
    const headAt = new Map([[source.shard.appliedIndex, await source.shard.state.run("heads", [vaultId])]]);
    let writing = true;
    const writer = (async () => {
      for (let count = 0; writing; count++) {
        await source.grant(`u${count}`);
        headAt.set(source.shard.appliedIndex, await source.shard.state.run("heads", [vaultId]));
      }
    })();
    await until(() => expect(headAt.size).toBeGreaterThan(5));
    const snapshots = await Promise.all([takeSnapshot(source), takeSnapshot(source)]);
    writing = false;
    await writer;
    const directory = scratchDirectory();
    const copy = await openPool(directory, source.keyring).pool.open(SHARD_ID);
    for (const { index, bytes } of snapshots) {
      await copy.restore(index, streamOf(bytes));
      expect(copy.appliedIndex).toBe(index);
      expect(await copy.state.run("heads", [vaultId])).toEqual(headAt.get(index));
    }
    const drafts = [...readdirSync(directory), ...readdirSync(source.directory)].filter((name) => /ing/.test(name));
    expect(drafts).toEqual([]);
  });

  test("one that is damaged, misnumbered or under another key leaves the replica as it was", async () => {
    const [replica, stranger] = [await loneReplica(), await loneReplica()];
    const own = await takeSnapshot(replica);
    const foreign = await takeSnapshot(stranger);
    await replica.grant("ana");
    const restore = (index: number, bytes: Uint8Array) => replica.shard.restore(index, streamOf(bytes));
    await expect(restore(own.index, own.bytes.subarray(0, -1))).rejects.toThrow(/cut short/);
    await expect(restore(own.index + 1, own.bytes)).rejects.toThrow(/is of index/);
    await expect(restore(foreign.index, foreign.bytes)).rejects.toThrow(stranger.keyring.newest().id);
    expect(await replica.mayView("ana")).toBe(true);
    expect(readdirSync(replica.directory).filter((name) => name.includes("incoming"))).toEqual([]);
  });
});

describe("opening a file", () => {
  test("a missing key and a wrong key are each named", async () => {
    const replica = await loneReplica();
    await replica.stop();
    const needed = replica.keyring.newest();
    const open = (keyring: Keyring) => openPool(replica.directory, keyring).pool.open(SHARD_ID);
    await expect(open(new Keyring(scratchDirectory()))).rejects.toThrow(
      new RegExp(`${needed.fileName} \\(${needed.id}\\) is missing: .* holds no master key`),
    );
    const wrong = newKeyring();
    await expect(open(wrong)).rejects.toThrow(new RegExp(`${needed.id}.* wrong master key: .*${wrong.newest().id}`));
  });

  test("a newer format, and a file that is no database, are refused with the remedy", async () => {
    const replica = await loneReplica();
    await replica.stop();
    const open = () => openPool(replica.directory, replica.keyring).pool.open(SHARD_ID);
    const database = new Database(replica.file);
    database.pragma("user_version = 2");
    database.close();
    await expect(open()).rejects.toThrow(/has format 2.*Upgrade/);
    writeFileSync(replica.file, Buffer.alloc(8192, "x"));
    await expect(open()).rejects.toThrow(/is damaged.*move the file away/);
  });

  test("a log entry of a newer release stops the replica rather than being skipped", async () => {
    const shard = await openPool(scratchDirectory(), newKeyring()).pool.open(SHARD_ID);
    await expect(shard.apply([{ index: 1, timeMs: 1, data: Uint8Array.of(2, 0) }])).rejects.toThrow(/newer release/);
    await expect(shard.sync()).rejects.toMatchObject({ kind: "Unavailable" });
  });
});

describe("keys", () => {
  /** The stored forms from which the master key could recover a vault's keys: catalog rows and log entries. */
  async function wrappedKeys(replica: TestReplica, vaultId?: string): Promise<Buffer[]> {
    await replica.stop();
    const rows = rowsOf(replica.file, `SELECT wrapped FROM catalog WHERE id LIKE '${vaultId ?? "%"}'`);
    const entries = rowsOf(join(replica.directory, "raft.db"), "SELECT data FROM entries WHERE length(data) > 0");
    const commands = entries.map(decodeEntry).filter(({ kind }) => kind === "catalog");
    await replica.start("open");
    await until(() => replica.shard.lead());
    const secrets = [...rows, ...commands.map(({ parts }) => parts[2]!)].map((secret) => secret.subarray(0, 24));
    expect(secrets.every((secret) => replica.storedBytes().includes(secret))).toBe(true);
    return secrets;
  }

  test("a deleted vault leaves no key and no row in any file", async () => {
    const replica = await loneReplica();
    // Enough rows that SQLite has had to move them between pages.
    await Promise.all(Array.from({ length: 200 }, (_, at) => replica.call("createVault", { name: `v${at}` })));
    await replica.grant("ana");
    const { id, slot } = replica.shard.catalog.tenant("acme")!.vaultsByName.get("docs")!;
    const secrets = await wrappedKeys(replica, id);
    await replica.call("deleteVault", { vault: "docs" });
    await until(() => {
      const stored = replica.storedBytes();
      expect(secrets.filter((secret) => stored.includes(secret))).toEqual([]);
    });
    await replica.shard.scrub();
    await replica.stop();
    expect(rowsOf(replica.file, `SELECT count(*) FROM ledger_blocks WHERE slot = ${slot}`)).toEqual([0]);
    expect(rowsOf(replica.file, "SELECT count(*) FROM ledger_blocks")).toEqual([200]);
  });

  test("a scrub that a stop cut short is finished after the restart", async () => {
    const replica = await loneReplica();
    const secrets = await wrappedKeys(replica, replica.shard.catalog.tenant("acme")!.vaultsByName.get("docs")!.id);
    await replica.call("deleteVault", { vault: "docs" });
    await replica.stop();
    await replica.start("open");
    await until(() => expect(secrets.filter((secret) => replica.storedBytes().includes(secret))).toEqual([]));
  });

  test("after a rotation nothing is wrapped with the old key, and the new one alone opens the shard", async () => {
    const replica = await loneReplica();
    await replica.grant("ana");
    const secrets = await wrappedKeys(replica);
    const old = replica.keyring.newest();
    const organization = replica.shard.catalog.tenant("acme")!.record.id;
    const late = await replica.shard.state.run(
      "encodeCommand",
      { type: "deleteOrganization", organization },
      undefined,
    );
    const { id, fileName } = replica.keyring.create();
    const tenure = await replica.shard.lead();
    await tenure.execute({ type: "rotateKey", key: { id, fileName } });
    await expect(tenure.propose(late)).rejects.toThrow(/master key changed/);
    await replica.shard.scrub();
    expect(secrets.filter((secret) => replica.storedBytes().includes(secret))).toEqual([]);
    await replica.stop();
    rmSync(join(replica.keyring.directory, old.fileName));
    await replica.start("open");
    expect(await until(() => replica.mayView("ana"))).toBe(true);
    expect(readFileSync(replica.file).includes(old.id)).toBe(false);
  });
});
