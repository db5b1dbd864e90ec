import { describe, expect, it } from "vitest";
import { compileSchema } from "./compile.js";
import { diffSchemas } from "./diff.js";

const BASE = `
  type user {}
  type group { relation member: user }
  type comment { relation author: user }
  type document {
    relation parent: document
    relation viewer: user
    relation editor: user | user:* | user with flag
    relation owner: user
    relation banned: user
    permission view = viewer | editor
    permission blocked = banned
    permission edit = (editor & owner) - blocked
    permission archive = parent.all(view)
  }
  condition flag(on: bool) { on }`;

function changesFrom(old: string, current: string) {
  expect(BASE).toContain(old);
  return diffSchemas(compileSchema(BASE), compileSchema(BASE.replace(old, current)));
}

describe("a change to a schema", () => {
  it.each([
    ["type user {}", "type user {} type tag {}", "type-added tag"],
    ["relation owner: user", "relation owner: user relation commenter: user", "relation-added document#commenter"],
    ["relation owner: user", "relation owner: user permission delete = owner", "permission-added document#delete"],
    ["viewer | editor", "owner | editor | viewer", "rule-widened document#view"],
    ["(editor & owner) - blocked", "editor - blocked", "rule-widened document#edit"],
    ["(editor & owner) - blocked", "((editor & owner) - blocked) | viewer", "rule-widened document#edit"],
    ["parent.all(view)", "parent.view", "rule-widened document#archive"],
  ])("from %j to %j is compatible", (old, current, summary) => {
    expect(changesFrom(old, current).map(({ kind, target, breaking }) => [`${kind} ${target}`, breaking])).toEqual([
      [summary, false],
    ]);
  });

  it.each([
    ["type comment { relation author: user }", "", "type-removed comment"],
    ["type comment { relation author: user }", "type comment {}", "relation-removed comment#author"],
    ["permission archive = parent.all(view)", "", "permission-removed document#archive"],
    ["viewer | editor", "viewer", "rule-narrowed document#view"],
    ["viewer | editor", "(viewer | editor) - banned", "rule-narrowed document#view"],
    ["- blocked", "- blocked - viewer", "rule-narrowed document#edit"],
    ["viewer | editor", "viewer | owner", "rule-changed document#view"],
    ["blocked = banned", "blocked = banned | viewer", "rule-widened document#blocked"],
    ["relation viewer: user", "relation viewer: user | group#member", "subject-added document#viewer"],
    ["user | user:* |", "user |", "subject-removed document#editor"],
    ["{ on }", "{ !on }", "condition-changed flag"],
  ])("from %j to %j is breaking", (old, current, summary) => {
    expect(changesFrom(old, current).map(({ kind, target, breaking }) => [`${kind} ${target}`, breaking])).toEqual([
      [summary, true],
    ]);
  });

  it("is none when only order and spelling differ", () => {
    expect(changesFrom("viewer | editor", "editor | (viewer) // reordered")).toEqual([]);
  });

  it("that renames a relation strands it, with and without an expiry", () => {
    const changes = changesFrom("relation author", "relation writer");
    expect(changes.map(({ kind }) => kind)).toEqual(["relation-removed", "relation-added"]);
    const shape = { resourceType: "comment", relation: "author", subjectType: "user", wildcard: false };
    expect(changes[0]!.strands).toEqual([
      { ...shape, expires: false },
      { ...shape, expires: true },
    ]);
  });

  it("that demands an expiry strands only what has none", () => {
    const strands = changesFrom("relation owner: user", "relation owner: user with expiration").flatMap(
      (change) => change.strands,
    );
    expect(strands).toMatchObject([{ relation: "owner", expires: false }]);
  });

  it("is breaking when a new permission gives an excluded arrow something to find", () => {
    const text = `type a { relation x: user } type b { relation y: user }
      type c { relation in: a | b relation viewer: user permission view = viewer - in.x }`;
    const changes = diffSchemas(
      compileSchema(text),
      compileSchema(text.replace("y: user", "y: user permission x = y")),
    );
    expect(changes).toMatchObject([{ kind: "permission-added", breaking: true }]);
  });
});
