import { describe, expect, it, vi } from "vitest";
import { fromLine } from "../files/record.js";
import { LIMITS } from "../limits.js";
import { MAX_WILDCARD_EXCEPTIONS } from "./lookup-subjects.js";
import { type Found, itemsOf, type Lookup } from "./question.js";
import { failureOf, namesOf, Scenario, times } from "./scenario.fixture.js";

const SCHEMA = `
  type group { relation member: user | group#member }
  type document {
    relation viewer: user | user:* | user with flag | group#member
    relation banned: user | user:* | user with flag
    relation pardoned: user
    relation active: user | user:*
    permission view = viewer - banned
    permission open = (viewer - banned) & active
    permission appeal = viewer - (banned - pardoned)
  }
  condition flag(on: bool) { on }`;

const scenarioOf = (...lines: string[]) => new Scenario(SCHEMA, lines);

function page(lookup: Lookup, size: number): Found[] {
  const items: Found[] = [];
  for (const found of lookup) if (found !== undefined && items.push(found) === size) break;
  return items;
}

describe("lookups", () => {
  it("agree with check on (wildcard - banned) & active", () => {
    const scenario = scenarioOf(
      "document:1#viewer@user:*",
      "document:1#banned@user:eve",
      "document:1#active@user:ann",
      "document:1#active@user:eve",
    );
    expect(namesOf(scenario.who("user open document:1"))).toEqual(["user:ann"]);
    expect(["ann", "eve", "bob"].map((id) => namesOf(scenario.what(`user:${id} open document`)))).toEqual([
      ["document:1"],
      [],
      [],
    ]);
  });

  it("give a wildcard with the subjects that it does not cover", () => {
    const scenario = scenarioOf(
      "document:1#viewer@user:*",
      "document:1#viewer@user:eve",
      "document:1#banned@user:eve",
      "document:1#banned@user:bob[flag]",
    );
    expect(itemsOf(scenario.who("anyone view document:1"))).toMatchObject([
      { name: "user:bob", outcome: "conditional", missing: ["on"] },
      { name: "user:*", outcome: "allowed", excluded: ["user:bob", "user:eve"] },
    ]);
  });

  it("find someone who is named only as an exception to a ban on everyone", () => {
    const scenario = scenarioOf("document:1#viewer@user:*", "document:1#banned@user:*", "document:1#pardoned@user:ann");
    expect(namesOf(scenario.who("user appeal document:1"))).toEqual(["user:ann"]);
  });

  it("take and give usersets", () => {
    const scenario = scenarioOf(
      "document:1#viewer@group:a#member",
      "group:a#member@group:b#member",
      "group:b#member@user:ann",
    );
    expect(namesOf(scenario.who("group#member view document:1"))).toEqual(["group:a#member", "group:b#member"]);
    expect(namesOf(scenario.what("group:b#member view document"))).toEqual(["document:1"]);
  });

  it("count assumed relationships", () => {
    const assume = ["document:new#viewer@user:new"].map(fromLine);
    expect(namesOf(scenarioOf().what("user:new view document", { assume }))).toEqual(["document:new"]);
    expect(namesOf(scenarioOf().who("user view document:new", { assume }))).toEqual(["user:new"]);
  });

  it("are neither cut short nor repeated across pages, however many paths lead to an item", () => {
    const count = 2500;
    const lines = times(count, (n) =>
      ["a", "b"].flatMap((id) => [`document:${n}#viewer@group:${id}#member`, `group:${id}#member@user:${n}`]),
    );
    const scenario = scenarioOf(...lines.flat());
    const lookups = [
      (after: number) => scenario.what("user:0 view document", {}, after),
      (after: number) => scenario.who("user view document:0", {}, after),
    ];
    for (const lookup of lookups) {
      const items: Found[] = [];
      for (let next = page(lookup(0), 1000); next.length > 0; next = page(lookup(items.at(-1)!.position), 1000))
        items.push(...next);
      expect(items).toHaveLength(count);
      expect(new Set(items.map(({ name }) => name)).size).toBe(count);
    }
  });

  it("do not search every group again for each member that they find", () => {
    const count = 300;
    const scenario = scenarioOf(
      ...times(count, (n) => [`document:1#viewer@group:${n}#member`, `group:${n}#member@user:${n}`]).flat(),
    );
    const find = vi.spyOn(scenario.facts, "find");
    expect(namesOf(scenario.who("user view document:1"))).toHaveLength(count);
    expect(find.mock.calls.length).toBeLessThan(5 * count);
  });

  it("pause between steps even when nothing is found", () => {
    const scenario = scenarioOf(
      ...times(500, (n) => [`document:${n}#viewer@user:eve`, `document:${n}#banned@user:eve`]).flat(),
    );
    const steps = [...scenario.what("user:eve view document")];
    expect(steps.length).toBeGreaterThanOrEqual(500);
    expect(new Set(steps)).toEqual(new Set([undefined]));
  });

  it("fail aloud rather than leave out an item that cannot be decided", () => {
    const scenario = scenarioOf("document:1#viewer@user:ann[flag]", "document:2#viewer@user:ann");
    expect(failureOf(() => [...scenario.what("user:ann view document", { context: { on: "yes" } })]).kind).toBe(
      "InvalidArgument",
    );
    expect(failureOf(() => [...scenario.who("user view document:1", { context: { on: "yes" } })]).kind).toBe(
      "InvalidArgument",
    );
  });

  it("refuse an item that lies too deep for check, as check does", () => {
    const depth = LIMITS.checkDepth + 5;
    const chain = times(depth, (n) => `group:${n}#member@group:${n + 1}#member`);
    const scenario = scenarioOf("document:1#viewer@group:0#member", ...chain, `group:${depth}#member@user:ann`);
    expect(failureOf(() => [...scenario.what("user:ann view document")]).kind).toBe("LimitExceeded");
  });

  it("refuse a wildcard with too many exceptions", () => {
    const scenario = scenarioOf(
      "document:1#viewer@user:*",
      ...times(MAX_WILDCARD_EXCEPTIONS + 1, (n) => `document:1#banned@user:${n}`),
    );
    expect(failureOf(() => [...scenario.who("user view document:1")]).kind).toBe("LimitExceeded");
  });

  it("suggest the type that was meant", () => {
    expect(failureOf(() => [...scenarioOf().what("user:ann view doc")]).message).toContain('Did you mean "document"?');
    expect(failureOf(() => [...scenarioOf().who("users view document:1")]).message).toContain('Did you mean "user"?');
  });
});
