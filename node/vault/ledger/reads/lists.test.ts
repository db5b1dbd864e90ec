import { describe, expect, it } from "vitest";
import { Auditor } from "../../../../core/ledger/auditor.js";
import { VaultVerifier } from "../../../../core/ledger/verifier.js";
import { LIMITS } from "../../../../core/limits.js";
import { relationshipFromWire } from "../../../../proto/relationships.js";
import { allPages, driveVault, numbered, openVault, refusal, stored } from "../drive.fixture.js";
import { callOf, type TestLedger, toWire } from "../ledger.fixture.js";

const GRANTS = numbered(40, (index) => `document:d${index}#${index % 2 ? "viewer" : "owner"}@user:ana`);
const DOCUMENTS = numbered(40, (index) => `document:d${index}`).sort();
const WHAT = { subject: "user:ana", permission: "view", resourceType: "document" };

const begin = (vault: TestLedger) =>
  new VaultVerifier({ verifierKey: vault.call("describeVault").verifierKey }).begin();

/** A replica that has the rows and none of the memory, as after a restart or a change of leader. */
function freshReplica(vault: TestLedger): TestLedger {
  const replica = openVault({ identity: vault.identity, empty: true, path: ":memory:" });
  for (const chunk of vault.ledgers.exportRows(1)) replica.ledgers.importRows(1, chunk);
  return replica;
}

describe("a lookup", () => {
  it("pages at one height, without loss or repeats, while relationships change", () => {
    const vault = driveVault(...GRANTS, ...GRANTS.map((line) => line.replace("owner", "viewer")));
    const pages = allPages((cursor) => {
      const page = vault.call("lookupResources", { ...WHAT, page: { limit: 7, cursor } });
      vault.call("deleteRelationships", { filter: { subject: "user:ana" } });
      vault.write(`document:late${page.items.length}#viewer@user:ana`);
      return page;
    });
    expect(pages.flatMap((page) => page.items.map(({ resource }) => resource)).sort()).toEqual(DOCUMENTS);
    expect(pages.map(({ height }) => height)).toEqual(numbered(6, () => 2));
  });

  it("goes on from a cursor on another replica", () => {
    const vault = driveVault(...GRANTS, ...numbered(5, (index) => `document:d0#viewer@user:u${index}`));
    const whole = { permission: "view", resourceType: "document" };
    const who = allPages((cursor) =>
      freshReplica(vault).call("lookupSubjects", { ...whole, page: { limit: 4, cursor } }),
    );
    expect(who.flatMap((page) => page.items)).toEqual(vault.call("lookupSubjects", whole).items);
    expect(who.flatMap((page) => page.items)).toHaveLength(45);
    const what = allPages((cursor) =>
      freshReplica(vault).call("lookupResources", { ...WHAT, page: { limit: 9, cursor } }),
    );
    expect(what.flatMap((page) => page.items.map(({ resource }) => resource)).sort()).toEqual(DOCUMENTS);
  });

  it("is not disturbed by a block that is applied between its slices", () => {
    const vault = driveVault(...GRANTS);
    const { items } = vault.readAround("lookupResources", WHAT, () => vault.delete(...GRANTS));
    expect(items.map(({ resource }) => resource).sort()).toEqual(DOCUMENTS);
  });

  it("proves each item, and each exception to a wildcard", () => {
    const vault = driveVault("document:a#viewer@user:*", "document:a#banned@user:eve");
    const attempt = begin(vault);
    const question = { permission: "view", resource: "document:a" };
    const { items, proof, timeMs } = vault.call("lookupSubjects", { ...question, known: attempt.known });
    expect(items).toMatchObject([{ subject: "user:*", excluded: ["user:eve"] }]);
    const state = attempt.open(proof, {});
    const outcomes = ["user:*", "user:eve"].map((subject) => state.decide({ ...question, subject, timeMs }).outcome);
    expect(outcomes).toEqual(["allowed", "denied"]);
  });

  it("across a type includes assumed resources, and knows a wrong permission without any", () => {
    const vault = driveVault();
    const assume = [toWire("folder:f#viewer@user:ana")];
    const { items } = vault.call("lookupSubjects", { permission: "view", resourceType: "folder", assume });
    expect(items).toMatchObject([{ subject: "user:ana", resource: "folder:f" }]);
    expect(refusal(() => vault.call("lookupSubjects", { permission: "x", resourceType: "folder" }))).toMatch(
      /^SchemaV/,
    );
    expect(refusal(() => vault.call("lookupSubjects", { permission: "view" }))).toMatch(/^InvalidArgument/);
  });

  it("refuses the cursor of another query, a changed cursor, and too long a page", () => {
    const vault = driveVault(...GRANTS);
    const { cursor } = vault.call("lookupResources", { ...WHAT, page: { limit: 1 } });
    const ask = (request: object) => refusal(() => vault.call("lookupResources", { ...WHAT, ...request }));
    expect(ask({ subject: "user:bob", page: { cursor } })).toMatch(/^InvalidArgument: This cursor/);
    expect(ask({ page: { cursor: `1${cursor.slice(1)}` } })).toMatch(/^InvalidArgument: This cursor/);
    expect(ask({ page: { limit: LIMITS.pageItems + 1 } })).toMatch(/^LimitExceeded/);
  });

  it("fails, and does not come up short, if the vault is erased under it", () => {
    const vault = driveVault(...GRANTS);
    expect(refusal(() => vault.readAround("lookupResources", WHAT, () => vault.ledgers.erase(1)))).toMatch(
      /^Unavailable/,
    );
  });
});

describe("reading relationships", () => {
  it.each([{}, { subject: "user:ana" }, { resource: "document:d1" }, { resource: "document:d1", subject: "user:ana" }])(
    "gives the same list for any page size and on any replica: %j",
    (filter) => {
      const vault = driveVault(...GRANTS.slice(0, 9), "document:d1#owner@user:ana", "document:d1#owner@user:bob");
      const read = (cursor: string) =>
        freshReplica(vault).call("readRelationships", { filter, page: { limit: 1, cursor } });
      const whole = vault.call("readRelationships", { filter }).relationships;
      expect(whole.length).toBeGreaterThan(1);
      expect(allPages(read).flatMap((page) => page.relationships)).toEqual(whole);
    },
  );

  it("proves each one, and that none of a resource's is missing", () => {
    const vault = driveVault(...GRANTS, "document:d1#banned@user:eve");
    const attempt = begin(vault);
    const filter = { resource: "document:d1" };
    const { relationships, proof } = vault.call("readRelationships", { filter, known: attempt.known });
    const rows = relationships.map(relationshipFromWire);
    const state = attempt.open(proof, {});
    expect(rows).toHaveLength(2);
    expect(() => state.relationships(rows, filter)).not.toThrow();
    expect(refusal(() => state.relationships(rows.slice(1), filter))).toMatch(/^ProofInvalid/);
  });

  it("finds each state in a long history of one relationship", () => {
    const vault = driveVault();
    const line = GRANTS[0]!;
    for (let round = 0; round < 30; round++) {
      vault.write(line);
      vault.delete(line);
    }
    const counts = numbered(
      60,
      (index) => stored(vault, { at: { height: index + 2 }, filter: { subject: "user:ana" } }).length,
    );
    expect(counts).toEqual(numbered(60, (index) => 1 - (index % 2)));
  });
});

describe("reading blocks", () => {
  it("pages by size, and the pages pass an audit", () => {
    const vault = driveVault(...GRANTS);
    for (const key of ["a", "b", "c"])
      vault.call("write", { operations: [{ setEntity: { key, value: Buffer.alloc(600_000) } }] });
    const { importId } = vault.call("replaceRelationships", { confirm: true, relationships: [toWire(GRANTS[0]!)] });
    vault.call("replaceRelationships", { importId, commit: true });
    vault.ledger.recordEvent("moved", "tester", vault.clockMs);
    const auditor = new Auditor(vault.call("describeVault").verifierKey);
    auditor.expect(vault.call("getCheckpoint").checkpoint);
    const sizes: number[] = [];
    while (auditor.size <= vault.ledger.head().height) {
      const attempt = begin(vault);
      const fromHeight = auditor.size;
      const { blocks, proof } = vault.call("readBlocks", { fromHeight, known: attempt.known });
      attempt.open(proof, { height: fromHeight + blocks.length - 1 }).blocks(blocks, fromHeight);
      for (const block of blocks) auditor.add(block);
      sizes.push(blocks.length);
    }
    expect([sizes, auditor.finish().blocks]).toEqual([[4, 1, 4], 9]);
  });

  it("waits for the next block only if asked to, and for at most 30 seconds", () => {
    const vault = driveVault();
    expect(vault.call("readBlocks", { fromHeight: 2 })).toMatchObject({ blocks: [], height: 1 });
    const result = vault.ledger.read(callOf("readBlocks", { fromHeight: 2, waitMs: 90_000 }), vault.clockMs);
    expect(result).toMatchObject({ awaitHeight: 2, waitMs: 30_000, otherwise: expect.any(Uint8Array) });
  });
});
