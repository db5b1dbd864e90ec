import { describe, expect, it } from "vitest";
import { TallystickError } from "../errors.js";
import { fromLine } from "../files/record.js";
import { LIMITS } from "../limits.js";
import { check } from "./check.js";
import type { Facts } from "./facts.js";
import { ask, failureOf, NOW_MS, Scenario, times } from "./scenario.fixture.js";

const DRIVE = `
  type group { relation member: user | group#member }
  type folder {
    relation parent: folder
    relation viewer: user | group#member
    permission view = viewer | parent.view
  }
  type document {
    relation parent: folder | folder with flag
    relation owner: user
    relation viewer: user | user:* | user with flag | user with positive | group#member
    relation banned: user | user with flag | user with positive | group#member | document#view
    permission view = (parent.view | viewer | owner) - banned
    permission view_everywhere = parent.all(view)
  }
  condition flag(on: bool) { on }
  condition positive(numbers: map<int>) { numbers.value > 0 }`;

const drive = (...lines: string[]) => new Scenario(DRIVE, lines);
const ANN_VIEWS = "user:ann view document:1";

function chain(length: number): string[] {
  return [
    "document:1#viewer@group:1#member",
    ...times(length - 1, (n) => `group:${n + 1}#member@group:${n + 2}#member`),
  ];
}

describe("the right side of an exclusion", () => {
  it("never grants through a missing parameter", () => {
    const scenario = drive("document:1#viewer@user:ann", "document:1#banned@user:ann[flag]");
    expect(scenario.check(ANN_VIEWS)).toEqual({ outcome: "conditional", missing: ["on"] });
    expect(scenario.outcome(ANN_VIEWS, { on: true })).toBe("denied");
    expect(scenario.outcome(ANN_VIEWS, { on: false })).toBe("allowed");
  });

  it("never grants through an error", () => {
    const scenario = drive("document:1#viewer@user:ann", "document:1#banned@user:ann[positive]");
    expect(failureOf(() => scenario.outcome(ANN_VIEWS, { numbers: {} })).message).toMatch(/"positive" failed.*value/);
    expect(failureOf(() => scenario.outcome(ANN_VIEWS, { numbers: 1 })).message).toMatch(/"numbers" must be an object/);
  });

  it("never grants through a cycle back to the permission itself", () => {
    const scenario = drive(
      "document:1#viewer@user:ann",
      "document:1#banned@document:2#view",
      "document:2#viewer@user:ann",
      "document:2#banned@document:1#view",
    );
    expect(scenario.outcome(ANN_VIEWS)).toBe("denied");
    expect(scenario.outcome("user:ann view document:2")).toBe("denied");
    expect(scenario.outcome("user:ann banned document:1")).toBe("denied");
  });

  it("never grants through a chain that is too deep to follow", () => {
    const banned = chain(LIMITS.checkDepth + 1).map((line) => line.replace("#viewer", "#banned"));
    expect(failureOf(() => drive("document:1#owner@user:ann", ...banned).outcome(ANN_VIEWS)).kind).toBe(
      "LimitExceeded",
    );
  });

  it("never grants through a fact that is unknown", () => {
    const { schema, facts } = drive("document:1#owner@user:ann");
    const partial: Facts = {
      objectKey: (type, id) => facts.objectKey(type, id),
      find: (resource, relation, subject) => facts.find(resource, relation, subject),
      edges() {
        throw new TallystickError("ProofInvalid", "The proof leaves this out.");
      },
    };
    expect(failureOf(() => check(schema, partial, ask(ANN_VIEWS))).kind).toBe("ProofInvalid");
  });

  it("bans exactly the members of a ring of groups", () => {
    const ring = ["group:a#member@group:b#member", "group:b#member@group:a#member", "group:b#member@user:eve"];
    const scenario = drive("document:1#viewer@user:*", "document:1#banned@group:a#member", ...ring);
    expect(scenario.outcome("user:eve view document:1")).toBe("denied");
    expect(scenario.outcome(ANN_VIEWS)).toBe("allowed");
  });
});

describe("the order of branches", () => {
  it.each([
    ["broken | granted", "allowed"],
    ["granted | broken", "allowed"],
    ["pending | granted", "allowed"],
    ["broken & empty", "denied"],
    ["empty & broken", "denied"],
    ["broken - granted", "denied"],
    ["granted - pending - granted", "denied"],
    ["granted - (empty & broken)", "allowed"],
    ["granted - (granted - pending)", "conditional"],
  ])("does not matter: %s is %s", (rule, outcome) => {
    const schema = `
      type document {
        relation granted: user  relation empty: user  relation broken: user with fails  relation pending: user with waits
        permission view = ${rule}
      }
      condition fails() { 1 / 0 == 1 }
      condition waits(on: bool) { on }`;
    const lines = [
      "document:1#granted@user:ann",
      "document:1#broken@user:ann[fails]",
      "document:1#pending@user:ann[waits]",
    ];
    expect(new Scenario(schema, lines).outcome(ANN_VIEWS)).toBe(outcome);
  });

  it("goes on past a conditional path to one that allows outright", () => {
    const scenario = drive(
      "document:1#viewer@user:ann[flag]",
      "document:1#parent@folder:a[flag]",
      "document:1#parent@folder:b",
      "folder:a#viewer@user:ann",
      "folder:b#viewer@user:ann",
    );
    expect(scenario.check(ANN_VIEWS)).toEqual({ outcome: "allowed", missing: [] });
  });

  it("goes on past a chain that is too deep to one that allows", () => {
    const scenario = drive(...chain(500), "document:1#viewer@group:near#member", "group:near#member@user:ann");
    expect(scenario.outcome(ANN_VIEWS)).toBe("allowed");
  });
});

describe("what is remembered", () => {
  it("includes no result from while a cycle was open", () => {
    // Group b is first met inside a, before a has found Ann through c.
    const groups = [
      "group:a#member@group:b#member",
      "group:b#member@group:a#member",
      "group:a#member@group:c#member",
      "group:c#member@user:ann",
    ];
    const scenario = drive("document:1#viewer@group:a#member", "document:1#banned@group:b#member", ...groups);
    expect(scenario.outcome(ANN_VIEWS)).toBe("denied");
  });

  it("is kept apart by subject, context, stored context, time and assumptions", () => {
    const scenario = drive(
      'document:1#viewer@user:ann[flag:{"on":true}]',
      'document:1#banned@user:ann[flag:{"on":false}]',
      "document:1#viewer@user:bob[flag][expiration:2030-01-01T00:00:01Z]",
    );
    const bob = (more: object) => scenario.check("user:bob view document:1", more).outcome;
    expect(scenario.outcome(ANN_VIEWS)).toBe("allowed");
    expect([bob({}), bob({ context: { on: true } }), bob({ context: { on: false } })]).toEqual([
      "conditional",
      "allowed",
      "denied",
    ]);
    expect(bob({ context: { on: true }, timeMs: NOW_MS + 1000 })).toBe("denied");
    expect([bob({ assume: [fromLine("document:1#owner@user:bob")] }), bob({})]).toEqual(["allowed", "conditional"]);
  });
});

describe("work", () => {
  it.each([false, true])("is linear on diamonds (closed into a ring: %s)", (ring) => {
    const layers = 60;
    const links = times(layers, (layer) =>
      ["aa", "ab", "ba", "bb"].map(([from, to]) => `group:${from}${layer}#member@group:${to}${layer + 1}#member`),
    ).flat();
    const scenario = drive(
      "document:1#viewer@group:a0#member",
      ...links,
      ...(ring ? [`group:a${layers}#member@group:a0#member`] : []),
    );
    expect(scenario.outcome(ANN_VIEWS)).toBe("denied");
    expect(new Set(scenario.reads).size).toBe(scenario.reads.length);
    expect(scenario.reads.length).toBeLessThan(layers * 5);
  });

  it("is limited by the shortest path, not by the first that is tried", () => {
    const size = 3 * LIMITS.checkDepth;
    const links = times(size, (n) => [
      `group:n${n}#member@group:n${n + 1}#member`,
      `group:n0#member@group:n${n}#member`,
    ]).flat();
    const scenario = drive("document:1#viewer@group:n0#member", ...links, `group:n${size}#member@user:ann`);
    expect(scenario.outcome(ANN_VIEWS)).toBe("allowed");
    expect(scenario.outcome("user:bob view document:1")).toBe("denied");
  });

  it("goes as deep as the limit, and no deeper", () => {
    const reaching = (depth: number) => drive(...chain(depth), `group:${depth}#member@user:ann`).outcome(ANN_VIEWS);
    expect(reaching(LIMITS.checkDepth)).toBe("allowed");
    expect(failureOf(() => reaching(LIMITS.checkDepth + 1))).toMatchObject({ kind: "LimitExceeded" });
  });

  it("does not overflow the stack on thousands of permissions in a row", () => {
    const permissions = times(5000, (n) => `permission p${n} = p${n + 1} - banned`).join("\n");
    const schema = `type document { relation p5000: user relation banned: user ${permissions} }`;
    expect(new Scenario(schema, ["document:1#p5000@user:ann"]).outcome("user:ann p0 document:1")).toBe("allowed");
  });

  it("is refused past the limit on steps", () => {
    const scenario = drive(...times(LIMITS.checkSteps + 1, (n) => `document:1#viewer@group:${n}#member`));
    expect(failureOf(() => scenario.outcome(ANN_VIEWS)).kind).toBe("LimitExceeded");
    expect(scenario.reads.length).toBeLessThan(10);
  });

  it("takes cheap branches first, and makes no read that the schema rules out", () => {
    const scenario = drive("document:1#owner@user:ann");
    scenario.outcome(ANN_VIEWS);
    expect(scenario.reads.splice(0)).toEqual([
      "document:1#owner@user:ann",
      "document:1#banned@user:ann",
      "document:1#banned usersets",
    ]);
    scenario.outcome("folder:a view document:1");
    expect(scenario.reads).toEqual([]);
  });
});

describe("relationships", () => {
  it("need every parent under `all`, and at least one", () => {
    const scenario = drive(
      "document:1#parent@folder:a",
      "document:1#parent@folder:b",
      "folder:a#viewer@user:ann",
      "folder:b#viewer@user:ann",
      "folder:a#viewer@user:bob",
    );
    const questions = [
      "user:ann view_everywhere document:1",
      "user:bob view_everywhere document:1",
      "user:ann view_everywhere document:2",
    ];
    expect(questions.map((question) => scenario.outcome(question))).toEqual(["allowed", "denied", "denied"]);
  });

  it("stop at the very millisecond of their expiry", () => {
    const scenario = drive("document:1#owner@user:ann[expiration:2030-01-01T00:00:00Z]");
    expect([NOW_MS - 1, NOW_MS].map((timeMs) => scenario.check(ANN_VIEWS, { timeMs }).outcome)).toEqual([
      "allowed",
      "denied",
    ]);
  });

  it("keep their stored context against the request's", () => {
    expect(drive('document:1#viewer@user:ann[flag:{"on":false}]').outcome(ANN_VIEWS, { on: true })).toBe("denied");
  });

  it.each([
    "document:1#owner@user:*",
    "document:1#owner@user:ann[flag]",
    "document:1#owner@group:a#member",
    "document:1#view@user:ann",
    "document:1#parent@document:2",
  ])("that the schema does not admit grant nothing: %s", (line) => {
    expect(drive(line, "group:a#member@user:ann", "document:2#owner@user:ann").outcome(ANN_VIEWS, { on: true })).toBe(
      "denied",
    );
  });

  it("to a wildcard cover its type only", () => {
    const scenario = drive("document:1#viewer@user:*");
    const subjects = ["user:ann", "user:*", "group:a", "group:a#member"];
    expect(subjects.map((subject) => scenario.outcome(`${subject} view document:1`))).toEqual([
      "allowed",
      "allowed",
      "denied",
      "denied",
    ]);
  });

  it("that are assumed but expired do not hide a ban", () => {
    const scenario = drive("document:1#owner@user:ann", "document:1#banned@user:ann");
    const assume = [fromLine("document:1#banned@user:ann[expiration:2020-01-01T00:00:00Z]")];
    expect(scenario.check(ANN_VIEWS, { assume }).outcome).toBe("denied");
  });
});

describe("a question", () => {
  it.each([
    ["user:ann view doc:1", "SchemaViolation", 'Did you mean "document"?'],
    ["user:ann veiw document:1", "SchemaViolation", 'Did you mean "view"?'],
    ["usr:ann view document:1", "SchemaViolation", 'Did you mean "user"?'],
    ["group:a#members view document:1", "SchemaViolation", 'Did you mean "member"?'],
    ["user:ann constructor document:1", "SchemaViolation", "Choose from: banned, owner"],
    ["ann view document:1", "InvalidArgument", "needs a type and an id"],
    ["user:ann view document:*", "InvalidArgument", "wildcard"],
  ])("%s is refused", (text, kind, message) => {
    expect(failureOf(() => drive().check(text))).toMatchObject({ kind, message: expect.stringContaining(message) });
  });

  it("may assume only what could be written, and only so much", () => {
    const assuming = (lines: string[]) =>
      failureOf(() => drive().check(ANN_VIEWS, { assume: lines.map(fromLine) })).kind;
    expect(assuming(["document:1#view@user:ann"])).toBe("SchemaViolation");
    expect(assuming(times(LIMITS.assumedRelationships + 1, (n) => `document:${n}#owner@user:ann`))).toBe(
      "LimitExceeded",
    );
  });
});
