import { readFileSync } from "node:fs";
import { transformer } from "@openfga/syntax-transformer";
import { describe, expect, it } from "vitest";
import { parse } from "yaml";
import { lookupResources } from "../../core/engine/lookup-resources.js";
import { lookupSubjects } from "../../core/engine/lookup-subjects.js";
import type { Found } from "../../core/engine/question.js";
import { fromValue } from "../../core/files/record.js";
import type { Context } from "../../core/relationship.js";
import { compileSchema } from "../../core/schema/compile.js";
import { encodeSchema } from "../../core/schema/encoding.js";
import { HAS_SUITES, type Refusal, SUITES, ThreeWays } from "./three-ways.fixture.js";

interface Assertion {
  context?: Context;
  contextualTuples?: unknown[];
  errorCode?: number;
}

interface Stage {
  model: string;
  tuples?: unknown[];
  checkAssertions?: (Assertion & {
    tuple: { user: string; relation: string; object: string };
    expectation?: boolean;
  })[];
  listObjectsAssertions?: (Assertion & {
    request: { user: string; relation: string; type: string };
    expectation?: string[];
  })[];
  listUsersAssertions?: (Assertion & {
    request: { filters: string[]; relation: string; object: string };
    expectation?: string[];
  })[];
}

/**
 * OpenFGA makes a missing parameter an error. Here it makes the answer conditional, which is not an allow either, so
 * this is not listed case by case.
 */
const MISSING_PARAMETER = 2000;

/** Where we differ on purpose, by test: what we answer instead, and why. */
const DIFFERENCES: Record<string, { reason: string; answers: string[] }> = {
  resolution_too_complex_throws_error: {
    reason: "OpenFGA gives up at depth 25. We follow 100 relationships, and the chain of 27 does grant access.",
    answers: ["check user:maria can_view resource:1: allowed", "who user can_view resource:1: [user:maria]"],
  },
  relation_through_ttu_with_condition: {
    reason: "One parent allows outright while another lacks a parameter. OpenFGA's check allows too; its list fails.",
    answers: ["who user viewer document:1: [user:jon]", "who user viewer document:1: [user:jon]"],
  },
  direct_relations_with_condition: {
    reason: "`x < 100 || y < 50` is true by one side whatever the other is. OpenFGA wants both parameters.",
    answers: [
      "check user:jon viewer document:1: allowed",
      "check user:jon viewer document:1: allowed",
      "who user viewer document:1: [user:jon]",
    ],
  },
};

const tests: { name: string; stages: Stage[] }[] = (HAS_SUITES ? ["consolidated_1_1_tests", "abac_tests"] : []).flatMap(
  (name) => parse(readFileSync(`${SUITES}openfga/${name}.yaml`, "utf8")).tests,
);

describe.skipIf(!HAS_SUITES)("OpenFGA's suites", () => {
  it("are all here", () => {
    expect(tests.length).toBeGreaterThanOrEqual(160);
    expect(tests.map(({ name }) => name)).toEqual(expect.arrayContaining(Object.keys(DIFFERENCES)));
  });

  it.each(tests)("$name is answered alike from memory, SQLite and proofs", ({ name, stages }) => {
    const vault = new ThreeWays();
    const differences = stages.flatMap((stage) => [...differencesIn(stage, vault)]);
    vault.close();
    expect(differences).toEqual(DIFFERENCES[name]?.answers ?? []);
  });
});

function* differencesIn(stage: Stage, vault: ThreeWays): Generator<string> {
  vault.load(stage.model, (stage.tuples ?? []).map(fromValue));
  const readByOpenFga = compileSchema(transformer.transformDSLToJSON(stage.model));
  expect(encodeSchema(vault.schema)).toEqual(encodeSchema(readByOpenFga));
  for (const assertion of stage.checkAssertions ?? []) {
    const { user, relation, object } = assertion.tuple;
    const answer = vault.check({ ...given(assertion), subject: user, permission: relation, resource: object });
    const ours = "refused" in answer ? "refused" : answer.outcome;
    if (assertion.expectation === false)
      expect(ours, "no difference may turn a denial into an allow").not.toBe("allowed");
    const expected = assertion.errorCode ? "refused" : assertion.expectation ? "allowed" : "denied";
    if (ours === expected || (ours === "conditional" && assertion.errorCode === MISSING_PARAMETER)) continue;
    yield `check ${user} ${relation} ${object}: ${ours}`;
  }
  for (const assertion of stage.listObjectsAssertions ?? []) {
    const { user, relation, type } = assertion.request;
    const query = { ...given(assertion), subject: user, permission: relation, resourceType: type };
    const items = vault.list(
      (schema, index) => lookupResources(schema, index, query),
      (resource) => ({ ...query, resource }),
    );
    yield* compareList(`what ${user} ${relation} ${type}`, assertion, items);
  }
  for (const assertion of stage.listUsersAssertions ?? []) {
    const { filters, relation, object } = assertion.request;
    const query = { ...given(assertion), subjectType: filters[0], permission: relation, resource: object };
    const items = vault.list(
      (schema, index) => lookupSubjects(schema, index, query),
      (subject) => ({ ...query, subject }),
    );
    yield* compareList(`who ${filters} ${relation} ${object}`, assertion, items);
  }
}

function given({ context, contextualTuples }: Assertion) {
  return { context, assume: contextualTuples?.map(fromValue), timeMs: 0 };
}

function* compareList(
  label: string,
  { errorCode, expectation }: Assertion & { expectation?: string[] },
  items: Found[] | Refusal,
) {
  if ("refused" in items) {
    if (!errorCode) yield `${label}: refused`;
    return;
  }
  if (errorCode === MISSING_PARAMETER && items.some(({ outcome }) => outcome === "conditional")) return;
  const ours = items.filter(({ outcome }) => outcome === "allowed").map(({ name }) => name);
  if (errorCode || `${ours}` !== `${(expectation ?? []).toSorted()}`) yield `${label}: [${ours.join(" ")}]`;
}
