import { describe, expect, it } from "vitest";
import { failureOf } from "../engine/scenario.fixture.js";
import { fromLine } from "../files/record.js";
import { LIMITS } from "../limits.js";
import type { Context, Relationship } from "../relationship.js";
import { compileSchema } from "./compile.js";
import { canonicalContext } from "./context.js";
import { toRelationship } from "./reference.js";
import { validateRelationship } from "./validate-relationship.js";

const schema = compileSchema(`
  type group { relation member: user }
  type document {
    relation viewer: user | group#member
    relation guest: user with office_hours
    relation visitor: user with expiration
    permission view = viewer
  }
  condition office_hours(hour: int, zone: string) { hour > 9 }`);

const withSubject = (subject: string): Relationship => ({ resource: "document:1", relation: "viewer", subject });

describe("a relationship", () => {
  it.each(["ana@example.com", "a:b/c|d", "名前", "👩‍💻", "e\u0301", "**", "';DROP--", "é".repeat(LIMITS.idBytes / 2)])(
    "may have the id %s",
    (id) => {
      expect(validateRelationship(schema, withSubject(`user:${id}`)).subject).toEqual({ type: "user", id });
    },
  );

  it.each([
    "",
    "a b",
    "a\u00a0b",
    "a\n",
    "a\u0000",
    "a\u0085",
    "\ud800",
    "a#",
    "*#member",
    `${"é".repeat(LIMITS.idBytes / 2)}a`,
  ])("may not have the id %j", (id) => {
    expect(failureOf(() => validateRelationship(schema, withSubject(`user:${id}`))).kind).toBe("InvalidArgument");
  });

  it.each([
    ["doc:readme#viewer@user:ann", 'Did you mean "document"?'],
    ["Document:readme#viewer@user:ann", 'Did you mean "document"?'],
    ["document:1#veiwer@user:ann", 'Did you mean "viewer"?'],
    ["document:1#view@user:ann", 'is a permission; only a relation can be written. Did you mean "viewer"?'],
    ["document:1#viewer@user:*", "does not accept user:*. It accepts: user | group#member."],
    ["document:1#viewer@group:a", "does not accept group."],
    ["document:1#viewer@user:ann[office_hours]", "does not accept user with office_hours"],
    ["document:1#guest@user:ann", "It accepts: user with office_hours"],
    ["document:1#guest@user:ann[office_hour]", 'Did you mean "office_hours"?'],
    ['document:1#guest@user:ann[office_hours:{"huor":1}]', 'Did you mean "hour"?'],
    ['document:1#guest@user:ann[office_hours:{"hour":1.5}]', "must be a whole number"],
    ["document:1#visitor@user:ann", "It accepts: user with expiration"],
  ])("%s breaks the schema", (line, words) => {
    const failure = failureOf(() => validateRelationship(schema, fromLine(line)));
    expect(failure).toMatchObject({ kind: "SchemaViolation", message: expect.stringContaining(words) });
  });

  it("comes back in one canonical form", () => {
    const written = fromLine(
      'document:1#guest@user:ann[office_hours:{"zone": "x", "hour": 1e1}][expiration:2030-01-01T02:00:00.000+02:00]',
    );
    const parsed = validateRelationship(schema, written);
    expect(parsed.condition).toEqual({ name: "office_hours", context: '{"hour":10,"zone":"x"}' });
    expect(toRelationship(parsed)).toEqual({ ...written, expiresAt: "2030-01-01T00:00:00Z" });
  });

  it.each(["2030-02-30T00:00:00Z", "2030-01-01", "2030-01-01T00:00:00", "01/02/2030", "1969-01-01T00:00:00Z"])(
    "may not expire at %s",
    (expiresAt) => {
      expect(
        failureOf(() => validateRelationship(schema, { ...withSubject("user:ann"), expiresAt })).message,
      ).toContain("RFC 3339");
    },
  );
});

describe("a context", () => {
  it("keeps every key, and text that UTF-8 could not carry", () => {
    expect(canonicalContext(JSON.parse('{"b":"\\ud800","__proto__":{"2":1,"10":-0}}'))).toBe(
      '{"__proto__":{"10":0,"2":1},"b":"\\ud800"}',
    );
    expect(canonicalContext({})).toBe("");
  });

  it("is refused when it is not JSON, too large or endless", () => {
    const endless: Record<string, unknown> = {};
    endless.next = endless;
    const contexts = [
      { a: Number.NaN },
      { a: 1n },
      { a: new Map() },
      [],
      endless,
      { a: "é".repeat(LIMITS.contextBytes / 2) },
    ];
    expect(contexts.map((context) => failureOf(() => canonicalContext(context as Context)).kind)).toEqual([
      ...Array(4).fill("InvalidArgument"),
      ...Array(2).fill("LimitExceeded"),
    ]);
  });
});
