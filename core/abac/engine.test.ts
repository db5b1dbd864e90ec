import { describe, expect, test, vi } from "vitest";
import { TallystickError } from "../errors.js";
import { AttributeRef, ConditionBuilder as is, PolicyBuilder } from "./builders.js";
import { ABACEngine } from "./engine.js";
import { AttributeProviderError, TimeoutError, ValidationError } from "./errors.js";

const { subject, resource, action, environment } = AttributeRef;
const request = (attributes = {}) => ({
  subject: { id: "user:ana", ...attributes },
  resource: { id: "document:plan" },
  action: { id: "read" },
  environment: {},
});
const newLogger = () => ({ debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() });
const permit = (id, condition?) =>
  (condition ? PolicyBuilder.create(id).condition(condition) : PolicyBuilder.create(id)).permit();
const deny = (id, condition?) => permit(id, condition).deny();
const engine = (builders, options = {}) =>
  new ABACEngine({ policies: builders.map((builder) => builder.build()), logger: newLogger(), ...options });
const decide = async (builders, attributes = {}, options = {}) =>
  (await engine(builders, options).evaluate(request(attributes))).decision;
const throwing = is.function(() => {
  throw new Error("broken");
});
const failingProvider = { name: "people", provide: () => Promise.reject(new Error("no connection")) };

describe("operators", () => {
  test.each([
    ["equals", 0, 0, 1],
    ["equals", false, false, true],
    ["equals", "", "", "a"],
    ["equals", ["a", "b"], ["a", "b"], ["a"]],
    ["notEquals", "a", "b", "a"],
    ["greaterThan", 10, 9, 10],
    ["greaterThanOrEqual", 10, 10, 11],
    ["lessThan", "2030-01-01T01:00:00+02:00", "2030-01-01T00:00:00Z", new Date("2029-12-31T23:00:00Z")],
    ["lessThanOrEqual", "a", "a", "A"],
    ["in", 0, [0, 1], [1]],
    ["notIn", "a", [], ["a"]],
    ["contains", ["x", "y"], "y", "z"],
    ["contains", "hello", "ell", "z"],
    ["startsWith", "hello", "he", "lo"],
    ["endsWith", "hello", "lo", "he"],
    ["matches", "ab12", "^[a-z]+\\d+$", "^\\d"],
  ])("%s on %j holds for %j and not for %j", async (operator, value, yes, no) => {
    const condition = (right) => is[operator](subject("value"), right);
    expect(await decide([permit("p", condition(yes))], { value })).toBe("Permit");
    expect(await decide([permit("p", is.not(condition(no)))], { value })).toBe("Permit");
  });

  test("attributes are found by path and under `attributes`, but not on the prototype", async () => {
    const policy = permit("p", is.equals(subject("address.country"), "IE"));
    expect(await decide([policy], { attributes: { address: { country: "IE" } } })).toBe("Permit");
    expect(await decide([permit("p", is.exists(subject("constructor")))])).toBe("Deny");
    expect(await decide([permit("p", is.notExists(environment("flag")))])).toBe("Permit");
  });

  test("a named function gets the context and its arguments", async () => {
    const functions = { longer: (context, text, length) => context.action.id === "read" && text.length > length };
    const policy = permit("p", is.function("longer", subject("name"), 3));
    expect(await decide([policy], { name: "Anna" }, { functions })).toBe("Permit");
    expect(await decide([policy], { name: "Ana" }, { functions })).toBe("Deny");
  });

  test("a second condition narrows the first", async () => {
    expect(await decide([permit("p", is.equals(1, 2)).condition(is.equals(1, 1))])).toBe("Deny");
  });
});

describe("what cannot be known never permits", () => {
  test("two missing attributes are not equal, and each is warned of", async () => {
    const logger = newLogger();
    const policy = permit("same", is.equals(subject("department"), resource("department")));
    expect(await decide([policy], {}, { logger })).toBe("Deny");
    expect(logger.warn.mock.calls.map(([, details]) => details.attribute)).toEqual([
      "subject.department",
      "resource.department",
    ]);
  });

  test.each([
    ["a missing attribute", is.equals(subject("absent"), 1)],
    ["a null", is.notEquals(subject("nothing"), 1)],
    ["a type mismatch", is.greaterThan(subject("name"), 100)],
    ["text that looks like a number", is.notEquals(subject("level"), 3)],
    ["a list of another type", is.notIn(subject("level"), [3])],
    ["a function that throws", throwing],
    ["a function that returns something truthy", is.function(() => "yes")],
  ])("%s permits in no position, and does not lift a Deny", async (_, condition) => {
    const attributes = { name: "Ana", nothing: null, level: "3" };
    expect(await decide([permit("p", condition)], attributes)).toBe("Deny");
    expect(await decide([permit("p", is.not(condition))], attributes)).toBe("Deny");
    expect(await decide([permit("all"), deny("d", condition)], attributes)).toBe("Deny");
    expect(await decide([permit("all"), deny("d").target({ subject: condition })], attributes)).toBe("Deny");
    expect(await decide([permit("p", is.or(condition, is.equals(1, 1)))], attributes)).toBe("Permit");
    expect(await decide([permit("all"), deny("d", is.and(condition, is.equals(1, 2)))], attributes)).toBe("Permit");
  });

  test("a conditional relationship is neither true nor false", async () => {
    const vault = { decide: async (_subject, permission) => ({ decision: permission }) };
    const outcomes = [];
    for (const answer of ["allowed", "denied", "conditional"]) {
      outcomes.push(await decide([permit("p", is.relationship(answer))], {}, { vault }));
      outcomes.push(await decide([permit("p", is.not(is.relationship(answer)))], {}, { vault }));
    }
    expect(outcomes).toEqual(["Permit", "Deny", "Deny", "Permit", "Deny", "Deny"]);
  });
});

describe("combining", () => {
  const never = is.equals(1, 2);
  test.each([
    ["deny-overrides", ["Deny", "Deny", "Permit", "Deny"]],
    ["permit-overrides", ["Permit", "Permit", "Permit", "Deny"]],
    ["first-applicable", ["Permit", "Deny", "Permit", "Deny"]],
    ["only-one-applicable", ["Deny", "Deny", "Permit", "Deny"]],
    ["deny-unless-permit", ["Permit", "Permit", "Permit", "Deny"]],
    ["permit-unless-deny", ["Deny", "Deny", "Permit", "Permit"]],
  ])("%s", async (combiningAlgorithm, expected) => {
    const sets = [[permit("p"), deny("d")], [permit("p"), deny("d").priority(1)], [deny("d", never), permit("p")], []];
    expect(await Promise.all(sets.map((set) => decide(set, {}, { combiningAlgorithm })))).toEqual(expected);
  });

  test("only the deciding policies' obligations are returned", async () => {
    const policies = [
      permit("p").obligation({ id: "watermark" }),
      deny("d").obligation({ id: "alert" }),
      deny("writes")
        .target({ action: is.equals(action("id"), "write") })
        .obligation({ id: "page" }),
    ];
    expect(await engine(policies).evaluate(request())).toEqual({
      decision: "Deny",
      reason: "denied by d",
      policies: ["d"],
      obligations: [{ id: "alert" }],
    });
  });
});

describe("failures", () => {
  test("a ValidationError lists every problem", () => {
    const policies = [
      { id: "a", version: "1", effect: "Maybe", condition: null },
      { effect: "Permit", conditon: {} },
      { id: "a", version: "1", effect: "Deny", condition: { operator: "near", left: 1, right: 2 } },
      { id: "b", version: "1", effect: "Deny", condition: is.equals({ category: "user" }, undefined) },
      { id: "c", version: "1", effect: "Deny", condition: is.and(is.function("f"), is.relationship("view"), is.or()) },
    ];
    let caught;
    try {
      new ABACEngine({ policies, maxEvaluationTime: -1 });
    } catch (error) {
      caught = error;
    }
    expect(caught).toBeInstanceOf(ValidationError);
    const fragments = [
      "effect must be",
      "must be a condition object",
      'unknown field "conditon"',
      "id is required",
      "version is required",
      "same id",
      'unknown operator "near"',
      "left.category",
      "left.attributeId",
      "right must be",
      'calls "f"',
      "has no vault",
      "at least one condition",
      "maxEvaluationTime",
    ];
    expect(caught.errors).toEqual(fragments.map((fragment) => expect.stringContaining(fragment)));
  });

  test("a request without a subject, and a policy without an effect, are refused", async () => {
    await expect(engine([permit("p")]).evaluate({ resource: {}, action: {} })).rejects.toThrow(ValidationError);
    expect(() => PolicyBuilder.create("p").build()).toThrow("effect must be");
  });

  test("providers add attributes that beat the request's, and a failing one rejects by name", async () => {
    const people = { name: "people", category: "subject", provide: (_, id) => ({ admin: id === "user:root" }) };
    const policies = [permit("p", is.equals(subject("admin"), false))];
    expect(await decide(policies, { admin: true }, { attributeProviders: [people] })).toBe("Permit");
    const error = await decide(policies, {}, { attributeProviders: [failingProvider] }).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(AttributeProviderError);
    expect(error).toMatchObject({ provider: "people", cause: { message: "no connection" } });
  });

  test("onConditionError can deny or halt, and cannot permit", async () => {
    const policies = [permit("broken", throwing), permit("all")];
    const onConditionError = vi.fn(() => false);
    expect(await decide(policies)).toBe("Permit");
    expect(await decide(policies, {}, { onConditionError })).toBe("Deny");
    expect(onConditionError.mock.calls).toMatchObject([[{ message: "broken" }, { id: "broken" }, request()]]);
    expect(await decide([policies[0]], {}, { onConditionError: () => true })).toBe("Deny");
    const halt = (error) => {
      throw error;
    };
    await expect(decide(policies, {}, { onConditionError: halt })).rejects.toThrow("broken");
  });

  test("the time limit ends a function or provider that never answers, and one that blocks", async () => {
    const hang = () => new Promise(() => {});
    const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 30) === "timed-out";
    const limit = { maxEvaluationTime: 10 };
    await expect(decide([permit("p", is.function(hang))], {}, limit)).rejects.toThrow("timeout");
    await expect(decide([permit("p", is.function(block))], {}, limit)).rejects.toThrow(TimeoutError);
    const attributeProviders = [{ name: "slow", provide: hang }];
    await expect(decide([permit("p")], {}, { ...limit, attributeProviders })).rejects.toThrow(TimeoutError);
  });

  test("a fallback decides during an outage, never after a bad proof, and its own failure denies", async () => {
    const outage = { attributeProviders: [failingProvider] };
    const fallback = engine([permit("all")]);
    expect(await decide([], {}, { ...outage, fallback })).toBe("Permit");
    expect(await decide([], {}, { ...outage, fallback: engine([permit("all")], outage) })).toBe("Deny");
    const vault = { decide: () => Promise.reject(new TallystickError("ProofInvalid", "forged")) };
    await expect(decide([permit("p", is.relationship("view"))], {}, { vault, fallback })).rejects.toThrow("forged");
  });

  test("the logger hears of the start, errors and the decision", async () => {
    const logger = newLogger();
    await decide([permit("p", throwing)], {}, { logger });
    expect(logger.debug).toHaveBeenCalledOnce();
    expect(logger.error).toHaveBeenCalledWith("a condition failed", { policy: "p", error: "broken" });
    expect(logger.info.mock.calls).toMatchObject([[expect.any(String), { decision: "Deny" }]]);
  });
});

test("a second target narrows a policy, and does not replace the first", async () => {
  const reading = permit("p").target({ action: is.equals(action("id"), "read") });
  const writing = permit("p").target({ action: is.equals(action("id"), "write") });
  const plan = { resource: is.equals(resource("id"), "document:plan") };
  expect(await decide([reading.target(plan)])).toBe("Permit");
  expect(await decide([writing.target(plan)])).toBe("Deny");
  expect(await decide([writing.target({ action: is.exists(action("id")) })])).toBe("Deny");
});

test("a pattern cannot be made to backtrack", async () => {
  const policy = permit("p", is.matches(subject("name"), "^(a+)+$"));
  expect(await decide([policy], { name: `${"a".repeat(100)}!` })).toBe("Deny");
  expect(() => permit("p", is.matches(subject("name"), "(a)\\1")).build()).toThrow(/RE2/);
});

test("30 February is not a time in March", async () => {
  const policy = permit("p", is.equals(subject("since"), "2030-03-02T00:00:00Z"));
  expect(await decide([policy], { since: "2030-02-30T00:00:00Z" })).toBe("Deny");
});
