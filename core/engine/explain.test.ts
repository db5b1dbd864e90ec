import { describe, expect, it } from "vitest";
import { fromLine } from "../files/record.js";
import { Scenario } from "./scenario.fixture.js";

const SCHEMA = `
  entity Group { relations { member: User | Group#member } }
  entity Folder { relations { owner: User | Group#member } permissions { view: owner } }
  entity Document {
    relations { parent: Folder, viewer: User | User with flag, banned: Group#member }
    permissions { view: viewer | parent.view, read: view - banned }
  }
  condition flag(on: bool) { on }`;

const INHERITED = ["document:readme#parent@folder:docs", "folder:docs#owner@user:alice"];

describe("explain", () => {
  it("gives the terms that were tried, the rule, and the relationships that grant access", () => {
    expect(new Scenario(SCHEMA, INHERITED).explain("user:alice view document:readme")).toEqual({
      allowed: true,
      outcome: "allowed",
      path: ["viewer", "parent.view"],
      matchedRule: "view: viewer | parent.view",
      relationships: INHERITED,
      blockedBy: [],
      missing: [],
    });
  });

  it("gives nothing but the terms when nothing grants access", () => {
    const explanation = new Scenario(SCHEMA, INHERITED).explain("user:bob read document:readme");
    expect(explanation).toMatchObject({
      allowed: false,
      path: ["view"],
      matchedRule: null,
      relationships: [],
      blockedBy: [],
    });
  });

  it("names the ban that takes access away", () => {
    const ban = ["document:readme#banned@group:leavers#member", "group:leavers#member@user:alice"];
    const explanation = new Scenario(SCHEMA, [...INHERITED, ...ban]).explain("user:alice read document:readme");
    expect(explanation).toMatchObject({
      outcome: "denied",
      path: ["view", "banned"],
      relationships: INHERITED,
      blockedBy: ban,
    });
  });

  it("names the condition that waits for context", () => {
    const line = "document:readme#viewer@user:alice[flag]";
    const explanation = new Scenario(SCHEMA, [line]).explain("user:alice view document:readme");
    expect(explanation).toMatchObject({
      allowed: false,
      outcome: "conditional",
      missing: ["on"],
      relationships: [line],
    });
  });

  it("finds the short way through a cycle, and through assumed relationships", () => {
    const ring = [
      "group:a#member@group:b#member",
      "group:b#member@group:a#member",
      "group:b#member@group:c#member",
      "group:a#member@group:c#member",
    ];
    const assume = ["group:c#member@user:alice"].map(fromLine);
    expect(new Scenario(SCHEMA, ring).explain("user:alice member group:a", { assume }).relationships).toEqual([
      "group:a#member@group:c#member",
      "group:c#member@user:alice",
    ]);
  });
});
