import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { TallystickError } from "../../core/errors.js";
import { type Content, readerOf, SAVED_AS } from "../../core/files/files.fixture.js";
import { readTestFile } from "../../core/files/test-file.js";
import { MemoryLedger } from "../../core/ledger/memory-ledger.js";
import { damagedText } from "../../core/schema/fuzz.fixture.js";
import { runTestFiles } from "./run.js";

const OURS = `schema: |
  type document {
    relation viewer: user | user:* | user with hours
    relation banned: user
    permission view = viewer - banned
  }
  condition hours(hour: int) { hour >= 9 }
relationships:
  - document:1#viewer@user:ann
  - document:1#viewer@user:guest[hours]
  - document:2#viewer@user:ann[expiration:2100-01-01T00:00:00Z]
allow:
  - user:ann view document:1
  - 'user:guest view document:1 with {"hour": 10}'
conditional: [user:guest view document:1]
tests:
  - name: a ban and a replaced grant
    relationships: [document:2#banned@user:ann, "document:1#viewer@user:ann[hours]"]
    context: { hour: 8 }
    deny: [user:ann view document:1, user:ann view document:2]
  - name: nothing is left over
    who: { view document:1: [user:ann] }
    what: { user:ann view document: [document:2, document:1] }
  - at: 2100-01-01T00:00:00Z
    deny: [user:ann view document:2]
`;

const STORE = `name: Store
model: |
  model
    schema 1.1
  type user
  type team
    relations
      define member: [user]
  type document
    relations
      define viewer: [user, team#member, user with hours]
  condition hours(hour: int) {
    hour >= 9
  }
tuples:
  - { user: "team:a#member", relation: viewer, object: document:1 }
  - { user: user:guest, relation: viewer, object: document:1, condition: { name: hours } }
tests:
  - name: teams
    tuples:
      - { user: user:ann, relation: member, object: team:a }
    check:
      - users: [user:ann, user:guest]
        object: document:1
        context: { hour: 9 }
        assertions: { viewer: true }
    list_objects:
      - { user: user:ann, type: document, assertions: { viewer: [document:1] } }
    list_users:
      - object: document:1
        user_filter: [{ type: user }, { type: team, relation: member }]
        assertions: { viewer: { users: [user:ann, "team:a#member"] } }
  - check:
      - { user: user:ann, object: document:1, assertions: { viewer: false } }
`;

const VALIDATION = `schema: |
  definition user {}
  caveat hours(hour int) { hour >= 9 }
  definition team { relation member: user }
  definition document {
    relation viewer: user:* | team#member | user with hours
    relation banned: user
    permission view = viewer - banned
  }
relationships: |
  document:1#viewer@team:a#member
  team:a#member@user:ann
  document:1#viewer@user:guest[hours:{"hour":10}]
  document:2#viewer@user:*
  document:2#banned@user:eve
assertions:
  assertTrue: [document:1#view@user:ann]
  assertFalse: [document:2#view@user:eve]
validation:
  document:1#view:
    - "[team:a#member] is <document:1#viewer>"
    - "[user:ann] is <team:a#member>"
    - "[user:guest[...]] is <document:1#viewer>"
  document:2#view:
    - "[user:* - {user:eve}] is <document:2#viewer>"
  document:3#view: []
`;

const FORMATS = [
  ["ours", OURS, 8],
  ["an OpenFGA store", STORE, 5],
  ["SpiceDB validation", VALIDATION, 5],
] as const;

async function run(content: Content, others: Record<string, string> = {}) {
  const directory = mkdtempSync(join(tmpdir(), "tallystick-test-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  for (const [name, each] of Object.entries({ ...others, "test.yaml": content }))
    writeFileSync(join(directory, name), each);
  const lines: string[] = [];
  const tally = await runTestFiles([join(directory, "test.yaml")], (line) =>
    lines.push(line.replace(`${directory}/`, "")),
  );
  return { ...tally, lines };
}

describe("tallystick test", () => {
  it.each(FORMATS)("runs a file of %s, however it was saved", async (_name, text, passed) => {
    for (const save of Object.values(SAVED_AS)) {
      expect((await run(save(text))).lines).toEqual([
        `ok   test.yaml (${passed} of ${passed} assertions hold)`,
        `${passed} passed, 0 failed`,
      ]);
    }
  });

  it.each([
    [
      OURS,
      "  - user:ann view document:1",
      "  - user:bob view document:1",
      "line 13: user:bob view document:1: expected allowed, but it is denied",
    ],
    [OURS, "conditional: [", "deny: [", "expected denied, but it is conditional (the context lacks hour)"],
    [OURS, "deny: [user:ann view document:2]", "deny: [user:ann view doc:2]", 'Did you mean "document"?'],
    [
      OURS,
      "1: [user:ann]",
      "1: [user:bob]",
      "(nothing is left over): who view document:1: missing user:bob; unexpected user:ann",
    ],
    [STORE, "viewer: false", "viewer: true", "line 34: user:ann viewer document:1: expected allowed"],
    [STORE, "viewer: [document:1]", "viewer: []", "unexpected document:1"],
    [STORE, 'users: [user:ann, "team:a#member"]', "users: [user:ann]", "unexpected team:a#member"],
    [VALIDATION, '    - "[user:ann] is <team:a#member>"\n', "", "user:ann has access but is not listed"],
    [VALIDATION, '    - "[team:a#member] is <document:1#viewer>"\n', "", "team:a#member has access but is not listed"],
    [VALIDATION, "is <team:a#member>", "is <document:1#viewer>", "user:ann is not in document:1#viewer"],
    [
      VALIDATION,
      "  team:a#member@user:ann\n",
      "  team:a#member@user:ann\n  document:1#viewer@user:ann[hours]\n",
      "user:ann is also in document:1#viewer",
    ],
    [VALIDATION, "guest[...]", "guest", "user:guest is conditional, not allowed"],
    [VALIDATION, " - {user:eve}", "", "the exceptions to user:* are {user:eve}"],
    [VALIDATION, "view: []", 'view: ["[user:ann] is <team:a#member>"]', "user:ann is denied, not allowed"],
  ])("fails one wrong expectation (case %#)", async (text, right, wrong, words) => {
    expect(text).toContain(right);
    const { failed, lines } = await run(text.replace(right, wrong));
    expect(lines[0]).toContain(words);
    expect(failed).toBe(1);
  });

  it.each([
    [OURS, "allow:", "alow:", '"alow" means nothing here'],
    [OURS, "user:guest view document:1]", "user:guest view]", "cannot be read"],
    [OURS, "document:1#viewer@user:ann\n", "document:1#view@user:ann\n", "row 9: document#view is a permission"],
    [STORE, "list_objects", "list_object", '"list_object" means nothing here'],
    [STORE, "viewer: false", "viewer: no", "line 34: tests.1.check.0.assertions.viewer"],
    [VALIDATION, "assertFalse", "assertTrue", '"assertTrue" is given twice'],
  ])("refuses a file with a mistake that would hide an assertion (case %#)", async (text, right, wrong, words) => {
    await expect(run(text.replace(right, wrong))).rejects.toThrow(words);
  });

  it("demands the sources that grant access, and none from a branch that fails", async () => {
    const file = (sources: string) => `schema: |
  definition user {}
  definition doc {
    relation parent: doc
    relation a: user
    relation b: user
    relation c: user
    permission view = (a & b) + c + parent->view
    permission edit = view & a
  }
relationships: |
  doc:1#a@user:ann
  doc:1#c@user:ann
  doc:1#parent@doc:2
  doc:2#parent@doc:1
  doc:2#c@user:ann
validation:
  doc:1#view: ["[user:ann] is ${sources}"]
  doc:1#edit: ["[user:ann] is ${sources}/<doc:1#a>"]
`;
    expect(await run(file("<doc:1#c>/<doc:2#c>"))).toMatchObject({ passed: 2, failed: 0 });
    const { failed, lines } = await run(file("<doc:1#c>"));
    expect([failed, lines[0]]).toEqual([2, expect.stringMatching(/: user:ann is also in doc:2#c$/)]);
  });

  it("takes a key with nothing after it as absent", async () => {
    expect(await run(`${VALIDATION}at:\ncontext:\ntests:\n`)).toMatchObject({ passed: 5, failed: 0 });
  });

  it("follows the files that a store names", async () => {
    const store =
      "model_file: ./model.fga\ntuple_file: a.jsonl\ntests:\n  - tuple_files: [b.csv]\n    list_objects:\n      - { user: user:ann, type: user, assertions: { friend: [user:a, user:b] } }";
    const others = {
      "model.fga": "model\n  schema 1.1\ntype user\n  relations\n    define friend: [user]",
      "a.jsonl": '{"user":"user:ann","relation":"friend","object":"user:a"}',
      "b.csv": "user_type,user_id,relation,object_type,object_id\nuser,ann,friend,user,b",
    };
    expect(await run(store, others)).toMatchObject({ passed: 1, failed: 0 });
  });

  it("passes no check whose proof fails", async () => {
    const decide = vi.spyOn(MemoryLedger.prototype, "decide").mockImplementation(() => {
      throw new TallystickError("ProofInvalid", "The proof is wrong.");
    });
    onTestFinished(() => decide.mockRestore());
    expect(await run(OURS)).toMatchObject({ passed: 0, failed: 8 });
  });

  it.each(FORMATS)("gives a typed error, or tests, for a damaged file of %s", async (_name, text) => {
    const property = fc.asyncProperty(damagedText(text), async (damaged) => {
      const reading = readTestFile("test.yaml", readerOf({ "test.yaml": damaged }));
      await reading.catch((thrown) => expect(thrown).toBeInstanceOf(TallystickError));
    });
    await fc.assert(property, { seed: 5, numRuns: 100 * Number(process.env.TALLYSTICK_TEST_SCALE ?? 1) });
  });
});
