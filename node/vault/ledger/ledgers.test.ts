import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { TallystickError } from "../../../core/errors.js";
import { Auditor } from "../../../core/ledger/auditor.js";
import { VaultServiceDefinition } from "../../../proto/generated/tallystick/v1/vault.js";
import { DamagedStorageError } from "../../storage/sealing.js";
import { allows, DRIVE, driveVault, numbered, openVault, questionOf, refusal, stored } from "./drive.fixture.js";
import { callOf, newIdentity, responseOf, START_MS, type TestLedger, toWire } from "./ledger.fixture.js";
import { openLedgers } from "./ledgers.js";
import { VAULT_RULES } from "./rules.js";
import { VAULT_TABLES } from "./stores/tables.js";

const GRANT = "document:readme#viewer@user:alice";
const ASK = "user:alice view document:readme";

function rowsIn(vault: TestLedger): number {
  const tables = [...VAULT_TABLES.map(({ name }) => name), "trie_pages"];
  const counts = tables.map((name) => vault.database.prepare(`SELECT count(*) FROM ${name}`).pluck().get() as number);
  return counts.reduce((sum, count) => sum + count);
}

/** Something in every table. */
function busyVault(): TestLedger {
  const vault = driveVault(GRANT, ...numbered(3000, (index) => `group:g${index % 9}#member@user:u${index}`));
  const operations = [{ delete: toWire(GRANT) }, { setEntity: { key: "k", value: Buffer.alloc(900_000, 1) } }];
  vault.call("write", { header: { requestId: "r1" }, operations });
  vault.call("write", { operations: [{ setEntity: { key: "l", value: Buffer.alloc(900_000, 2) } }] });
  return vault;
}

describe("the rules", () => {
  it("cover exactly the methods of the service", () => {
    const names = Object.values(VaultServiceDefinition.methods).map(({ name }) => name);
    expect(Object.keys(VAULT_RULES).sort()).toEqual(names.sort());
  });
});

describe("the names of objects", () => {
  it("are read back before and after they are sealed, and after a restart", () => {
    const lines = numbered(200, (index) => `document:d${index}#viewer@user:é${index}`);
    const vault = driveVault(...lines);
    expect(stored(vault).sort()).toEqual(lines.toSorted());
    vault.commit();
    const restarted = openVault({ path: vault.database.name, identity: vault.identity });
    restarted.write(GRANT, "document:d7#viewer@user:alice");
    expect(stored(restarted).sort()).toEqual([...lines, GRANT, "document:d7#viewer@user:alice"].sort());
  });
});

describe("replicas", () => {
  const line = fc
    .tuple(fc.nat(3), fc.constantFrom("viewer", "owner", "banned", "nonsense"), fc.nat(3))
    .map(([document, relation, user]) => `document:d${document}#${relation}@user:u${user}`);
  const write = fc.record({ writes: fc.array(line, { maxLength: 3 }), deletes: fc.array(line, { maxLength: 3 }) });
  const entry = fc.record({ batch: fc.array(write, { minLength: 1, maxLength: 3 }), restarts: fc.boolean() });

  it("agree with each other, with a plain model at every height, and with an audit, however one restarts", () => {
    const property = fc.property(fc.array(entry, { maxLength: 12 }), (entries) => {
      const leader = openVault({ path: ":memory:" });
      const follower = openVault({ path: ":memory:", identity: leader.identity });
      let [ledgers, model] = [follower.ledgers, new Set<string>()];
      const history = new Map<number, string[]>();
      const replicate = (prepared: Uint8Array[]) => {
        const outcomes = leader.apply(prepared);
        expect(ledgers.open(leader.identity).apply(prepared, leader.clockMs)).toEqual(outcomes);
        expect(ledgers.open(leader.identity).head()).toEqual(leader.ledger.head());
      };
      replicate([leader.ledger.prepare(callOf("deploySchema", { schema: DRIVE }))]);
      for (const { batch, restarts } of entries) {
        const prepared = batch.map(({ writes, deletes }) => {
          if (!writes.join().includes("nonsense"))
            model = new Set([...model, ...writes].filter((one) => !deletes.includes(one)));
          const operations = [
            ...writes.map((one) => ({ write: toWire(one) })),
            ...deletes.map((one) => ({ delete: toWire(one) })),
          ];
          return leader.ledger.prepare(callOf("write", { operations }));
        });
        replicate(prepared);
        history.set(leader.ledger.head().height, [...model].sort());
        if (restarts) {
          ledgers.flush();
          ledgers = openLedgers(follower.database, { cacheBytes: 4096 });
        }
      }
      for (const [height, lines] of history) {
        expect(stored(leader, { at: { height } })).toEqual(lines);
        expect(allows(leader, "user:u0 viewer document:d0", { at: { height } })).toBe(
          lines.includes("document:d0#viewer@user:u0"),
        );
      }
      const about = leader.call("describeVault");
      const auditor = new Auditor(about.verifierKey);
      auditor.expect(leader.call("getCheckpoint").checkpoint);
      for (const block of leader.call("readBlocks").blocks) auditor.add(block);
      expect([auditor.finish().blocks, about.relationshipCount]).toEqual([about.height + 1, model.size]);
    });
    fc.assert(property, { seed: 1, numRuns: 25 });
  });
});

describe("a database", () => {
  it("reopens with its state, history and request ids", () => {
    const vault = busyVault();
    const before = [vault.call("describeVault"), vault.call("getCheckpoint")];
    vault.close();
    const reopened = openVault({ path: vault.database.name, identity: vault.identity });
    expect([reopened.call("describeVault"), reopened.call("getCheckpoint")]).toEqual(before);
    expect([allows(reopened, ASK), allows(reopened, ASK, { at: { height: 2 } })]).toEqual([false, true]);
    expect(refusal(() => reopened.call("write", { header: { requestId: "r1" } }))).toMatch(/^Conflict/);
    reopened.write("document:new#viewer@user:u1");
    expect(stored(reopened, { filter: { subject: "user:u1" } })).toEqual([
      "document:new#viewer@user:u1",
      "group:g1#member@user:u1",
    ]);
  });

  it("moves a vault's rows to another slot, where it goes on as it would have", () => {
    const vault = busyVault();
    const target = openVault({ identity: { ...vault.identity, slot: 7 }, empty: true });
    for (const chunk of vault.ledgers.exportRows(1)) target.ledgers.importRows(7, chunk);
    expect([rowsIn(target), stored(target)]).toEqual([rowsIn(vault), stored(vault)]);
    expect(Buffer.alloc(900_000, 2).equals(target.call("getEntity", { key: "l" }).value)).toBe(true);
    const prepared = vault.ledger.prepare(callOf("write", { operations: [{ write: toWire(GRANT) }] }));
    vault.apply([prepared]);
    target.ledger.apply([prepared], vault.clockMs);
    expect(target.ledger.head()).toEqual(vault.ledger.head());
  });

  it("erases one vault in bounded steps, and leaves its neighbour and no cached answer", () => {
    const vault = busyVault();
    const neighbour = vault.ledgers.open(newIdentity(2));
    neighbour.recordEvent("created", "tester", START_MS);
    expect(allows(vault, "user:u1 member group:g1")).toBe(true);
    vault.commit();
    let steps = 1;
    while (!vault.ledgers.erase(1)) steps++;
    vault.commit();
    expect([steps > 2, rowsIn(vault), neighbour.head().height]).toEqual([true, 2, 0]);
    vault.ledger.recordEvent("created", "tester", START_MS);
    vault.deploy(DRIVE);
    for (let writes = 0; writes < 3; writes++) vault.write(GRANT);
    expect(allows(vault, "user:u1 member group:g1")).toBe(false);
  });

  it("keeps more vaults apart than it keeps loaded", () => {
    const { ledgers, identity } = openVault({ empty: true });
    const vaults = numbered(1100, (index) => ledgers.open({ ...identity, id: `vlt_${index}`, slot: index + 1 }));
    for (const [index, ledger] of vaults.entries()) {
      ledger.recordEvent("created", "tester", START_MS);
      const operations = [{ setEntity: { key: "k", value: Buffer.from(String(index)) } }];
      ledger.apply([ledger.prepare(callOf("write", { operations }))], START_MS);
    }
    const values = vaults.map((ledger) => {
      const result = ledger.read(callOf("getEntity", { key: "k" }), START_MS) as { response: Uint8Array };
      return Number(Buffer.from(responseOf("getEntity", result).value));
    });
    expect(values).toEqual(numbered(1100, (index) => index));
  });

  it("holds no tenant text", () => {
    const vault = openVault();
    vault.deploy(
      "type mark_type { relation mark_relation: user with mark_condition }\ncondition mark_condition(mark_name: string) { mark_name == 'mark_literal' }",
    );
    const condition = { name: "mark_condition", context: { mark_name: "mark_stored" } };
    const relationship = toWire({
      resource: "mark_type:mark_resource",
      relation: "mark_relation",
      subject: "user:mark_subject",
      condition,
    });
    const operations = [{ write: relationship }, { setEntity: { key: "mark_key", value: Buffer.from("mark_value") } }];
    vault.call("write", { header: { requestId: "mark_request" }, operations });
    vault.call("write", { operations: [{ delete: relationship }] });
    vault.call("replaceRelationships", { confirm: true, relationships: [relationship] });
    const digest = vault.index().objectKey("user", "mark_subject").slice(-16);
    vault.close();
    const file = readFileSync(vault.database.name, "latin1");
    expect(["ledger_blocks", "mark_", "tester", digest].map((text) => file.includes(text))).toEqual([
      true,
      false,
      false,
      false,
    ]);
  });

  it("reports a sealed row that was altered, or moved to another's place", () => {
    const vault = driveVault(GRANT);
    vault.commit();
    vault.database.exec(
      "UPDATE ledger_blocks SET sealed = (SELECT sealed FROM ledger_blocks WHERE height = 1) WHERE height = 2",
    );
    expect(() => vault.call("readBlocks")).toThrow(DamagedStorageError);
  });

  it("refuses a newer format", () => {
    const vault = driveVault();
    vault.database.exec("UPDATE ledger_format SET format = 2");
    expect(() => openLedgers(vault.database, { cacheBytes: 4096 })).toThrow(/format 2.*Upgrade/);
  });
});

describe("a damaged request", () => {
  it("gets a typed error or an answer, and never makes apply throw", () => {
    const vault = driveVault(GRANT);
    const filter = { resource: "document:readme" };
    const relationships = [{ ...toWire("document:a#guest@user:b"), condition: "office_hours", context: '{"opens":9}' }];
    const calls = [
      callOf("check", { ...questionOf(ASK), nowMs: START_MS, known: new Uint8Array() }),
      callOf("check", { ...questionOf(ASK), at: { height: 1 }, assume: relationships }),
      callOf("write", { operations: [{ write: relationships[0] }, { setEntity: { key: "k", ifVersion: 1 } }] }),
      callOf("replaceRelationships", { confirm: true, commit: true, relationships }),
      callOf("deleteRelationships", { filter }),
      callOf("readRelationships", { filter, page: { limit: 1 }, known: new Uint8Array() }),
      callOf("rollbackSchema", { version: 1 }),
      callOf("readBlocks", { fromHeight: 1, limit: 1, known: new Uint8Array() }),
    ];
    const property = fc.property(fc.constantFrom(...calls), fc.nat(), fc.nat(255), (call, place, byte) => {
      const request = Uint8Array.from(call.request);
      request[place % request.length] = byte;
      let prepared: Uint8Array | undefined;
      try {
        if (VAULT_RULES[call.method]?.effect === "read") vault.read({ ...call, request });
        else prepared = vault.ledger.prepare({ ...call, request });
      } catch (error) {
        expect(error).toBeInstanceOf(TallystickError);
      }
      if (prepared) expect(vault.apply([prepared])).toHaveLength(1);
    });
    fc.assert(property, { seed: 1, numRuns: 3000 });
  });
});
