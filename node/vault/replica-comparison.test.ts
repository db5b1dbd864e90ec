import { closeSync, openSync, writeSync } from "node:fs";
import Database from "better-sqlite3";
import { expect, test } from "vitest";
import { until } from "../cluster/nodes.fixture.js";
import { callOf, toWire } from "./ledger/ledger.fixture.js";
import { loneReplica, type TestReplica, threeReplicas } from "./shard.fixture.js";

const LOCAL = { atLeastHeight: 0 };
const docsOf = ({ shard }: TestReplica) => shard.catalog.tenant("acme")!.vaultsByName.get("docs")!;
const logged = (replica: TestReplica, message: string) => replica.logs.some((line) => line.includes(message));

/** Makes one replica apply a write that is in no log, as a fault in its memory or its code might. */
async function diverge(replica: TestReplica): Promise<void> {
  const { shard } = replica;
  const call = callOf("write", { operations: [{ write: toWire("document:readme#viewer@user:mallory") }] });
  const { entry } = await shard.state.run("prepare", [{ ...call, vaultId: docsOf(replica).id, token: "" }]);
  const apply = shard.apply.bind(shard);
  shard.apply = async (entries) => {
    shard.apply = apply;
    await apply([{ ...entries[0]!, data: entry! }]);
    return apply(entries);
  };
}

async function alterStopped(replica: TestReplica, alter: (database: Database.Database, slot: number) => void) {
  const { slot } = docsOf(replica);
  await replica.stop();
  const database = new Database(replica.file);
  alter(database, slot);
  database.close();
  await replica.start("open");
}

function damageRecord(database: Database.Database, slot: number): void {
  database.prepare("UPDATE ledger_vaults SET sealed = randomblob(length(sealed)) WHERE slot = ?").run(slot);
}

test.each(["follower", "leader"])(
  "a %s that diverges is outvoted, quarantines the vault and rebuilds it",
  async (role) => {
    const { replicas, onLeader } = await threeReplicas();
    const victim = await until(
      () => replicas.find(({ shard }) => shard.leading === (role === "leader")) ?? Promise.reject(),
    );
    await until(() => victim.mayView("ana", { atLeastHeight: 1 }));
    await diverge(victim);
    await onLeader((leader) => leader.grant("ana"));
    await until(() => expect(logged(victim, "replica rebuilt")).toBe(true));
    expect(victim.logs.filter((line) => line.includes("vault quarantined"))).toEqual([
      expect.stringContaining(docsOf(victim).id),
    ]);
    for (const replica of replicas) {
      await until(async () => expect(await replica.mayView("ana", LOCAL)).toBe(true));
      expect(await replica.mayView("mallory", LOCAL)).toBe(false);
      expect(logged(replica, "vault quarantined")).toBe(replica === victim);
    }
  },
);

test("a vault damaged while its node was down is found without any call, and rebuilt", async () => {
  const { replicas, onLeader } = await threeReplicas();
  const { height } = await onLeader((leader) => leader.grant("ana"));
  const victim = replicas[2]!;
  await until(() => victim.mayView("ana", { atLeastHeight: height }));
  await alterStopped(victim, damageRecord);
  await until(() => expect(logged(victim, "replica rebuilt")).toBe(true));
  expect(await until(() => victim.mayView("ana", LOCAL))).toBe(true);
});

test("a file with broken SQLite pages is rebuilt whole", async () => {
  const { replicas, onLeader } = await threeReplicas();
  const victim = replicas[2]!;
  await until(() => victim.mayView("ana", { atLeastHeight: 1 }));
  await alterStopped(victim, (database) => {
    const page = database.prepare("SELECT rootpage FROM sqlite_schema WHERE name = 'ledger_edges'").pluck().get();
    const descriptor = openSync(victim.file, "r+");
    writeSync(descriptor, Buffer.alloc(4096, 0xff), 0, 4096, (Number(page) - 1) * 4096);
    closeSync(descriptor);
  });
  const { height } = await onLeader((leader) => leader.grant("ana"));
  expect(await until(() => victim.mayView("ana", { atLeastHeight: height }))).toBe(true);
  expect(logged(victim, "shard file damaged")).toBe(true);
  expect(victim.node.failures).toEqual([]);
});

test("two replicas with different damage are both rebuilt from the third, and never from each other", async () => {
  const { replicas, onLeader } = await threeReplicas();
  for (const replica of replicas) await until(() => replica.mayView("ana", { vault: "other", atLeastHeight: 1 }));
  const [first, second, sound] = replicas as [TestReplica, TestReplica, TestReplica];
  const other = sound.shard.catalog.tenant("acme")!.vaultsByName.get("other")!;
  await Promise.all([
    first.shard.state.run("quarantine", [docsOf(first).id]),
    second.shard.state.run("quarantine", [other.id]),
  ]);
  for (const victim of [first, second]) {
    await until(() => expect(logged(victim, "replica rebuilt")).toBe(true));
    expect(victim.node.host.counters().snapshotsInstalled).toBe(1);
  }
  expect(replicas.map(({ shard }) => shard.stats().quarantinedVaults)).toEqual([0, 0, 0]);
  await onLeader((leader) => leader.grant("ana"));
});

test("with no peer, a damaged vault is refused while the others serve, and can be deleted", async () => {
  const replica = await loneReplica();
  await replica.createTenant("globex", "docs");
  await alterStopped(replica, damageRecord);
  await until(() => replica.grant("ana", { organization: "globex" }));
  await expect(replica.mayView("ana")).rejects.toThrow(/damaged/);
  await expect(replica.grant("ana")).rejects.toMatchObject({ kind: "Unavailable" });
  expect(replica.shard.stats().quarantinedVaults).toBe(1);
  expect(await replica.mayView("ana", { organization: "globex" })).toBe(true);
  await replica.call("deleteVault", { vault: "docs" });
  await replica.shard.scrub();
  expect(replica.shard.stats().quarantinedVaults).toBe(0);
});

test("a diverged vault stays quarantined through a restart", async () => {
  const replica = await loneReplica();
  await replica.shard.state.run("quarantine", [docsOf(replica).id]);
  await replica.stop();
  await replica.start("open");
  await until(() => expect(replica.mayView("ana")).rejects.toThrow(/damaged/));
});
