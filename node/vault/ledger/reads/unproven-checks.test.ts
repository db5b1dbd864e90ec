import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { check } from "../../../../core/engine/check.js";
import { MemoryFacts } from "../../../../core/engine/memory-facts.js";
import type { Relationship } from "../../../../core/relationship.js";
import { compileSchema } from "../../../../core/schema/compile.js";
import { allows, DRIVE, driveVault, numbered, openVault, questionOf } from "../drive.fixture.js";
import { START_MS, toWire } from "../ledger.fixture.js";
import { DECISIONS } from "../wire.js";

const NOW_MS = START_MS + 3_600_000;
const some = (prefix: string, suffix = "") => fc.nat(2).map((index) => `${prefix}${index}${suffix}`);
const [user, document, folder] = [some("user:u"), some("document:d"), some("folder:f")];
const member = fc.oneof(user, some("group:g", "#member"));
const expiresAt = fc.constantFrom(undefined, undefined, "2024-01-01T00:30:00Z", "2024-01-02T00:00:00Z");
const edge = (resource: fc.Arbitrary<string>, relation: string, subject: fc.Arbitrary<string>) =>
  fc.record({ resource, relation: fc.constant(relation), subject, expiresAt });

const relationship = fc.oneof(
  edge(some("group:g"), "member", member),
  edge(folder, "viewer", member),
  edge(document, "parent", folder),
  edge(document, "viewer", fc.oneof(member, fc.constant("user:*"))),
  edge(document, "banned", user),
  edge(document, "guest", user).map((guest) => ({
    ...guest,
    condition: { name: "office_hours", context: { opens: 9 } },
  })),
) as fc.Arbitrary<Relationship>;

const QUESTIONS = ["user:u0", "user:u1", "user:u2", "user:stranger", "group:g0#member"].flatMap((subject) =>
  numbered(3, (index) => questionOf(`${subject} view document:d${index}`)),
);
const CROWDS = ["group:g0#member", "folder:f0#viewer", "document:d0#viewer"].flatMap((place) =>
  numbered(300, (index) => `${place}@user:crowd${index}`),
);

describe("checks without a proof", () => {
  it.each([false, true])("agree with proven ones and with memory after every change (crowded: %s)", (crowded) => {
    const schema = compileSchema(DRIVE);
    const changes = fc.array(fc.tuple(relationship, fc.nat(3)), { minLength: 10, maxLength: 30 });
    const property = fc.property(changes, (steps) => {
      const vault = openVault({ path: ":memory:" });
      const memory = new MemoryFacts();
      vault.deploy(DRIVE);
      if (crowded) vault.write(...CROWDS);
      for (const [one, action] of steps) {
        for (const store of [vault, memory]) {
          if (action === 0) store.delete(one);
          else store.write(one);
        }
        const expected = QUESTIONS.map(
          (asked) => DECISIONS[check(schema, memory, { ...asked, timeMs: NOW_MS }).outcome],
        );
        const batch = { questions: QUESTIONS, nowMs: NOW_MS };
        expect(QUESTIONS.map((asked) => vault.call("check", { ...asked, nowMs: NOW_MS }).decision)).toEqual(expected);
        expect(vault.call("checkBatch", batch).decisions).toEqual(expected);
        expect(vault.call("checkBatch", { ...batch, known: new Uint8Array() }).decisions).toEqual(expected);
      }
    });
    fc.assert(property, { seed: 1, numRuns: crowded ? 3 : 8 });
  });

  it("see a revocation deep in a group whose members were cached, and a replacing import", () => {
    const lines = ["document:d#viewer@group:a#member", "group:a#member@group:b#member", "group:b#member@user:ana"];
    const vault = driveVault(...lines);
    const ask = () => allows(vault, "user:ana view document:d");
    expect(ask()).toBe(true);
    vault.delete(lines[2]!);
    expect(ask()).toBe(false);
    vault.call("replaceRelationships", { confirm: true, commit: true, relationships: lines.map(toWire) });
    expect(ask()).toBe(true);
  });

  it("answer a whole batch from one block", () => {
    const vault = driveVault("document:d#viewer@user:ana");
    const questions = numbered(4, () => questionOf("user:ana view document:d"));
    const { decisions } = vault.readAround("checkBatch", { questions }, () =>
      vault.delete("document:d#viewer@user:ana"),
    );
    expect(decisions).toEqual(numbered(4, () => DECISIONS.allowed));
  });
});
