import { describe, expect, it } from "vitest";
import { decodeBlock } from "../../../../core/ledger/block.js";
import { LIMITS } from "../../../../core/limits.js";
import { allows, DRIVE, driveVault, numbered, openVault, refusal, rowCount, stored } from "../drive.fixture.js";
import { callOf, type RequestOf, responseOf, type TestLedger, toWire } from "../ledger.fixture.js";
import { REQUEST_MEMORY_MS } from "../stores/request-store.js";

const ALICE = "document:readme#viewer@user:alice";
const BOB = "document:readme#viewer@user:bob";

const writeOf = (line: string, requestId = ""): RequestOf<"write"> => ({
  header: { requestId },
  operations: [{ write: toWire(line) }],
});
const inOneBlock = (vault: TestLedger, ...requests: RequestOf<"write">[]) =>
  vault.apply(requests.map((request) => vault.ledger.prepare(callOf("write", request))));
const set = (key: string, text: string, ifVersion?: number) => ({
  setEntity: { key, value: Buffer.from(text), ifVersion },
});
const entity = (vault: TestLedger, key: string, height?: number) => {
  const { version, value } = vault.call("getEntity", { key, at: { height } });
  return [version, Buffer.from(value).toString()];
};

describe("a write", () => {
  it("succeeds for what exists, and a delete for what does not", () => {
    const vault = driveVault(ALICE);
    vault.write(ALICE, ALICE);
    vault.delete(BOB, "unknown:x#never@user:y");
    expect(stored(vault)).toEqual([ALICE]);
    expect(vault.call("describeVault")).toMatchObject({ height: 4, relationshipCount: 1, schemaVersion: 1 });
  });

  it("applies its operations in order", () => {
    const vault = driveVault(BOB);
    const [alice, bob] = [toWire(ALICE), toWire(BOB)];
    vault.call("write", { operations: [{ write: alice }, { delete: alice }, { delete: bob }, { write: bob }] });
    expect(stored(vault)).toEqual([BOB]);
    expect(allows(vault, "user:alice view document:readme")).toBe(false);
    expect(allows(vault, "user:bob view document:readme")).toBe(true);
  });

  it("replaces the condition and expiry of a relationship, and history keeps the old ones", () => {
    const vault = driveVault();
    const guest = { resource: "document:readme", relation: "guest", subject: "user:ana" };
    const first = vault.write({ ...guest, condition: { name: "office_hours", context: { opens: 9 } } });
    vault.write({ ...guest, condition: { name: "office_hours" }, expiresAt: "2030-01-01T01:00:00+01:00" });
    expect(stored(vault)).toEqual(["document:readme#guest@user:ana[office_hours][expiration:2030-01-01T00:00:00Z]"]);
    expect(stored(vault, { at: first })).toEqual(['document:readme#guest@user:ana[office_hours:{"opens":9}]']);
    expect(vault.call("describeVault").relationshipCount).toBe(1);
  });

  it("changes nothing when any part fails, and names that part", () => {
    const vault = driveVault();
    const before = vault.ledger.head();
    const operations = [set("k", "v"), { write: toWire(ALICE) }, { write: toWire("doc:readme#viewer@user:bob") }];
    expect(refusal(() => vault.call("write", { operations }))).toMatch(
      /^SchemaViolation: Operation 3 of 3.*"document"/,
    );
    expect([vault.ledger.head(), stored(vault), entity(vault, "k")]).toEqual([before, [], [0, ""]]);
    expect(rowCount(vault, "ledger_objects")).toBe(0);
  });

  it("does not take its neighbours in the block down with it", () => {
    const vault = driveVault();
    const outcomes = inOneBlock(vault, writeOf(ALICE), writeOf("document:a#view@user:x"), writeOf(BOB));
    expect(outcomes.map((outcome) => "failure" in outcome)).toEqual([false, true, false]);
    const [block] = vault.call("readBlocks", { fromHeight: 2 }).blocks;
    expect(decodeBlock(block!).transactions.map(({ actor }) => actor)).toEqual(["tester", "tester"]);
  });

  it("judges preconditions after the earlier writes of its block", () => {
    const vault = driveVault();
    const claim = { ...writeOf(ALICE), preconditions: [{ absent: toWire(ALICE) }] };
    const follow = { ...writeOf(BOB), preconditions: [{ exists: toWire(ALICE) }] };
    expect(inOneBlock(vault, follow, claim, claim, follow)).toMatchObject([
      { failure: { kind: "Conflict", message: expect.stringContaining(`${ALICE} does not exist`) } },
      { response: expect.anything() },
      { failure: { kind: "Conflict" } },
      { response: expect.anything() },
    ]);
  });

  it("is judged by the schema at the time of apply, not of prepare", () => {
    const vault = driveVault();
    const prepared = vault.ledger.prepare(callOf("write", writeOf("folder:f#viewer@user:alice")));
    vault.deploy("type document { relation viewer: user }");
    expect(vault.apply([prepared])).toMatchObject([{ failure: { kind: "SchemaViolation" } }]);
  });

  it("asks for a schema when there is none, though entities need none", () => {
    const vault = openVault();
    expect(refusal(() => vault.write(ALICE))).toMatch(/^SchemaViolation: .*schema deploy/);
    expect(vault.call("write", { operations: [set("k", "v")] })).toEqual({ height: 1, versions: [1] });
  });

  it("never makes a block that is earlier than the last", () => {
    const vault = driveVault(ALICE);
    const { timeMs } = vault.call("describeVault");
    vault.clockMs -= 60_000;
    vault.write(BOB);
    expect(vault.call("describeVault")).toMatchObject({ height: 3, timeMs });
  });

  it("keeps ids byte for byte", () => {
    const ids = [
      "ana@example.com",
      "Ana@example.com",
      "é",
      "e\u0301",
      "a:b",
      "__proto__",
      "';--",
      "😀",
      "x".repeat(1024),
    ];
    const lines = ids.map((id) => `document:${id}#viewer@user:${id}`);
    expect(stored(driveVault(...lines))).toEqual(lines.sort());
  });
});

describe("a request id", () => {
  it("of the SDK's is told from its neighbours, and from its own start", () => {
    const vault = driveVault();
    const start = `req_${"a".repeat(24)}`;
    const ids = [start, `${start}_1`, `${start}_01`, `${start}_11`, `req_${"b".repeat(24)}_1`];
    const heights = () => ids.map((id) => vault.call("write", writeOf(ALICE, id)).height);
    const first = heights();
    expect(new Set(first).size).toBe(ids.length);
    expect(heights()).toEqual(first);
  });

  it("is applied once, however late the repeat, and within one block too", () => {
    const vault = driveVault();
    const [first, second] = inOneBlock(vault, writeOf(ALICE, "r1"), writeOf(ALICE, "r1"));
    expect(responseOf("write", second!)).toEqual(responseOf("write", first!));
    vault.delete(ALICE);
    vault.clockMs += REQUEST_MEMORY_MS - 2000;
    const byId = { ...writeOf(ALICE), header: { requestId: "r1", vault: vault.identity.id } };
    expect(vault.call("write", byId)).toEqual(responseOf("write", first!));
    expect([stored(vault), vault.ledger.head().height]).toEqual([[], 3]);
  });

  it("is a Conflict with another payload", () => {
    const vault = driveVault();
    expect(inOneBlock(vault, writeOf(ALICE, "r1"), writeOf(BOB, "r1"))[1]).toMatchObject({
      failure: { kind: "Conflict" },
    });
    expect(refusal(() => vault.call("write", writeOf(BOB, "r1")))).toMatch(/^Conflict/);
    expect(stored(vault)).toEqual([ALICE]);
  });

  it("is free again after a failure", () => {
    const vault = openVault();
    expect(refusal(() => vault.call("write", writeOf(ALICE, "r1")))).toMatch(/^SchemaViolation/);
    vault.deploy(DRIVE);
    expect(vault.call("write", writeOf(ALICE, "r1")).height).toBe(2);
  });

  it("is forgotten after 24 hours, a bounded number at a time", () => {
    const vault = driveVault();
    inOneBlock(vault, ...numbered(600, (index) => writeOf(ALICE, `r${index}`)));
    vault.clockMs += REQUEST_MEMORY_MS;
    vault.call("write", writeOf(BOB, "r599"));
    expect(rowCount(vault, "ledger_requests")).toBeGreaterThan(300);
    vault.write(BOB);
    vault.write(BOB);
    expect([stored(vault), rowCount(vault, "ledger_requests")]).toEqual([[ALICE, BOB], 1]);
  });
});

describe("an entity", () => {
  it("has a version that never repeats, and a history", () => {
    const vault = openVault();
    vault.call("write", { operations: [set("k", "one", 0)] });
    vault.call("write", { operations: [{ deleteEntity: { key: "k", ifVersion: 1 } }] });
    expect(refusal(() => vault.call("write", { operations: [set("k", "late", 1)] }))).toMatch(/^Conflict.*not exist/);
    expect(vault.call("write", { operations: [set("k", "two", 0), set("k", "", 2)] }).versions).toEqual([2, 3]);
    expect(numbered(4, (height) => entity(vault, "k", height))).toEqual([
      [0, ""],
      [1, "one"],
      [0, ""],
      [3, ""],
    ]);
  });

  it("lets one of two writers in a block win", () => {
    const vault = openVault();
    vault.call("write", { operations: [set("k", "start")] });
    const outcomes = inOneBlock(vault, { operations: [set("k", "a", 1)] }, { operations: [set("k", "b", 1)] });
    expect(outcomes[1]).toMatchObject({ failure: { kind: "Conflict" } });
    expect(entity(vault, "k")).toEqual([2, "a"]);
  });
});

describe("deleting by filter", () => {
  const lines = [
    ALICE,
    BOB,
    "document:plan#owner@user:alice",
    "folder:f#viewer@group:g#member",
    "document:plan#parent@folder:f",
  ];

  it.each([
    [{ resourceType: "document" }, 4],
    [{ subjectType: "group" }, 1],
    [{ subject: "user:alice" }, 2],
    [{ subject: "group:g" }, 0],
    [{ resource: "document:readme", subject: "user:alice" }, 1],
    [{ relation: "viewer", subjectType: "user" }, 2],
    [{ resource: "document:plan", resourceType: "folder" }, 0],
    [{ resource: "document:unheard-of" }, 0],
  ])("%j deletes what its dry run counted: %i", (filter, count) => {
    const vault = driveVault(...lines);
    const matching = stored(vault, { filter });
    expect([vault.call("countRelationships", { filter }).count, matching.length]).toEqual([count, count]);
    expect(vault.call("deleteRelationships", { filter })).toMatchObject({ deleted: count, more: false });
    expect(stored(vault)).toEqual(lines.filter((line) => !matching.includes(line)).sort());
  });

  it("refuses an empty filter", () => {
    const vault = driveVault(ALICE);
    expect(refusal(() => vault.call("deleteRelationships", { filter: {} }))).toMatch(
      /^InvalidArgument: An empty filter/,
    );
    expect(refusal(() => vault.call("countRelationships"))).toMatch(/^InvalidArgument: An empty filter/);
  });

  it("stops at the size of one write, and says that there is more", () => {
    const vault = driveVault(...numbered(LIMITS.operationsPerWrite, (index) => `group:g#member@user:u${index}`));
    vault.write("group:g#member@user:last");
    const request = { filter: { resource: "group:g" } };
    expect(vault.call("deleteRelationships", request)).toMatchObject({
      deleted: LIMITS.operationsPerWrite,
      more: true,
    });
    expect(vault.call("deleteRelationships", request)).toMatchObject({ deleted: 1, more: false });
  });
});

describe("one block", () => {
  it("deletes no more by filter than one write could, however many ask", () => {
    const vault = driveVault(...numbered(LIMITS.operationsPerWrite, (index) => `group:g#member@user:u${index}`));
    vault.write(ALICE);
    const calls = ["group", "document"].map((resourceType) =>
      callOf("deleteRelationships", { filter: { resourceType } }),
    );
    const outcomes = vault.apply(calls.map((call) => vault.ledger.prepare(call)));
    expect(responseOf("deleteRelationships", outcomes[1]!)).toMatchObject({ deleted: 0, more: true });
  });

  it("takes only a few rollbacks, and asks the others to try again", () => {
    const vault = driveVault();
    vault.deploy(`${DRIVE} type team {}`);
    const outcomes = vault.apply(numbered(9, () => vault.ledger.prepare(callOf("rollbackSchema", {}))));
    expect(outcomes.slice(7)).toMatchObject([{ response: expect.anything() }, { failure: { kind: "Unavailable" } }]);
  });

  it("holds the longest names and the largest context", () => {
    const [name, id] = ["n".repeat(LIMITS.nameBytes), "😀".repeat(LIMITS.idBytes / 4)];
    const vault = openVault();
    vault.deploy(`type ${name} { relation ${name}: ${name}#${name} with c } condition c(t: string) { t != "" }`);
    const condition = { name: "c", context: { t: `\ud800${"é".repeat(LIMITS.contextBytes / 2 - 8)}` } };
    const relationship = { resource: `${name}:${id}`, relation: name, subject: `${name}:${id}#${name}`, condition };
    vault.write(relationship);
    expect(vault.call("readRelationships").relationships).toEqual([toWire(relationship)]);
  });
});

describe("prepare", () => {
  it.each<[string, RequestOf<"write">]>([
    ["LimitExceeded", { operations: numbered(LIMITS.operationsPerWrite + 1, () => ({ write: toWire(ALICE) })) }],
    ["LimitExceeded", { operations: [set("k".repeat(LIMITS.entityKeyBytes + 1), "")] }],
    ["LimitExceeded", { operations: [set("k", "v".repeat(LIMITS.entityValueBytes + 1))] }],
    ["LimitExceeded", { operations: numbered(17, (index) => set(`k${index}`, "v".repeat(LIMITS.entityValueBytes))) }],
    ["LimitExceeded", writeOf(ALICE, "r".repeat(LIMITS.requestIdBytes + 1))],
    ["InvalidArgument", writeOf(`document:${"x".repeat(LIMITS.idBytes + 1)}#viewer@user:a`)],
    ["InvalidArgument", writeOf("document:a b#viewer@user:a")],
    ["InvalidArgument", { operations: [set("", "v")] }],
    ["InvalidArgument", { operations: [{}] }],
    ["InvalidArgument", { operations: [{ write: toWire(ALICE), delete: toWire(ALICE) }] }],
    ["InvalidArgument", { operations: [{ write: { ...toWire(ALICE), condition: "office_hours", context: "[]" } }] }],
    ["InvalidArgument", { operations: [{ write: { ...toWire(ALICE), expiresAt: "tomorrow" } }] }],
    ["InvalidArgument", { preconditions: [{}] }],
  ])("refuses bad input before it reaches the log: %s (%#)", (kind, request) => {
    expect(refusal(() => openVault().ledger.prepare(callOf("write", request)))).toMatch(new RegExp(`^${kind}`));
  });
});
