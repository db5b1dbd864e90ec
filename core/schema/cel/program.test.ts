import { describe, expect, it, onTestFinished, vi } from "vitest";
import { failureOf, times } from "../../engine/scenario.fixture.js";
import type { Context } from "../../relationship.js";
import { compileSchema } from "../compile.js";
import { Budget } from "./budget.js";
import { evaluateCondition } from "./program.js";

function evaluate(parameters: string, expression: string, request: Context = {}) {
  const { conditions } = compileSchema(`type user {}\ncondition test(${parameters}) { ${expression} }`);
  return evaluateCondition(conditions.get("test")!, { stored: {}, request }, new Budget());
}

const NOON = "2024-03-10T12:00:00Z";

describe("a condition", () => {
  it.each<[string, string, Context]>([
    ["n: int", "n >= 9 && n < 17 && -n < 0 && n % 2 == 0 && n > -9223372036854775807", { n: 10 }],
    ["n: int", "n == 9007199254740993", { n: "9007199254740993" }],
    ["n: uint", "n > 0u && n != 2u", { n: 1 }],
    ["n: double", "n > 0.5 && n < 2 && (n > 1.0 ? false : true)", { n: 1 }],
    ["n: int, b: bool, s: string", "n == 0 && !b && s == ''", { n: 0, b: false, s: "" }],
    [
      "s: string",
      "s.startsWith('a') && s.contains(\"}\") && s.matches(r'^a\\W$') && size(s) == 2 && s > ''",
      { s: "a}" },
    ],
    ["s: string", "s.matches('(?i)^ABC') && matches(s, 'c$') && s.split('b').join('-') == 'a-c'", { s: "abc" }],
    [
      "n: uint, t: timestamp, d: duration",
      "int(n) == 1 && string(t).endsWith('00Z') && string(d) == '1.5s' && null != t",
      { n: 1, t: NOON, d: "1500ms" },
    ],
    [
      "d: duration",
      "d + duration('0s') == d && d - d - d == duration('500ms') && (d + d + d).getSeconds() == -1",
      { d: "-500ms" },
    ],
    ["t: timestamp", "t - (t + duration('500ms')) + duration('1s') == duration('500ms')", { t: NOON }],
    [
      "s: string",
      "s.upperAscii() == 'ADM\u0131N\u212a' && s.lowerAscii() == 'adm\u0131n\u212a'",
      { s: "Adm\u0131n\u212a" },
    ],
    ["b: bytes", "size(string(b)) == 2 && b.string() == string(b)", { b: "77u/YQ==" }],
    [
      "s: string",
      "int(s) == -12 && double(s) == -12.0 && string(1u) + string(true) + string(1.5) == '1true1.5'",
      { s: "-12" },
    ],
    ["n: int", `${times(90, () => "n").join(" + ")} > -9223372036854775808`, { n: 1 }],
    ["b: bytes", "b == b'hi'", { b: "aGk=" }],
    [
      "t: timestamp, d: duration",
      "t + d == timestamp('2024-03-10T14:30:00+01:00') && t - t < d",
      { t: NOON, d: "1h30m" },
    ],
    ["d: duration", "d == duration('-1500ms') && d < duration('0') && d + d == duration('-3s')", { d: "-1.5s" }],
    ["t: timestamp", "t.getHours() == 12 && t.getHours('+05:30') == 17 && t.getDayOfYear() == 69", { t: NOON }],
    ["t: timestamp", "int(t) == 1710072000 && timestamp(1710072000) == t && timestamp(t) == t", { t: NOON }],
    [
      "t: timestamp, d: duration, ip: ipaddress",
      "t != null && d != null && ip != null",
      { t: NOON, d: "1s", ip: "::1" },
    ],
    [
      "l: list<int>",
      "l.all(i, i > 0) && l.exists_one(i, i == 2) && l.map(i, i * 2).filter(i, i > 2) == [4]",
      { l: [1, 2] },
    ],
    ["l: list<string>, s: string", "s in l && l[0] == 'a' && !('c' in l)", { l: ["a", "b"], s: "b" }],
    ["l: list<string>", "l.size() == 0 && !l.exists(s, s == '')", { l: [] }],
    ["l: list<timestamp>", "l.all(t, t.getHours('UTC') == 12)", { l: [NOON] }],
    [
      "m: map<any>",
      "m.a == 42 && m.a < 56 && m['b'].c[0] == 'x' && has(m.a) && !has(m.z) && 'a' in m",
      { m: { a: 42, b: { c: ["x"] } } },
    ],
    [
      "m: map<int>",
      "m.?z.orValue(1) == 1 && m.all(key, m[key] > 0) && cel.bind(two, m.a * 2, two == 2)",
      { m: { a: 1 } },
    ],
    [
      "a: map<any>, b: map<any>",
      "a.isSubtreeOf(b) && !b.isSubtreeOf(a)",
      { a: { x: { y: [1] } }, b: { x: { y: [1], z: 2 } } },
    ],
    ["m: map<string>", "!('constructor' in m) && m['__proto__'] == 'x'", JSON.parse('{"m":{"__proto__":"x"}}')],
    [
      "ip: ipaddress",
      "ip.in_cidr('192.0.2.0/24') && !ip.in_cidr('2001:db8::/32') && ip == ipaddress('192.0.2.1')",
      { ip: "192.0.2.1" },
    ],
    ["ip: ipaddress", "ip.in_cidr('192.0.2.0/24') && ip.in_cidr('::ffff:192.0.2.0/120')", { ip: "::ffff:192.0.2.1" }],
    ["ip: ipaddress", "ip.in_cidr('2001:db8::/32') && ip != ipaddress('192.0.2.1')", { ip: "2001:DB8::1" }],
    ["a: int, b: int", "a > 1 // or else }\n || b > 1", { b: 2 }],
  ])("(%s) { %s } holds", (parameters, expression, context) => {
    expect(evaluate(parameters, expression, context)).toBe(true);
  });

  it("names only the missing parameters that it mentions, and needs none that cannot matter", () => {
    expect(evaluate("a: int, b: int, unused: int", "a > 1 && b > 1", { a: 2 })).toEqual({ missing: ["b"] });
    expect(evaluate("a: int, b: int", "a > 1 && b > 1", { b: 0 })).toBe(false);
    expect(evaluate("a: int, b: int", "a == b")).toEqual({ missing: ["a", "b"] });
    expect(evaluate("m: map<int>", "!has(m.x)")).toEqual({ missing: ["m"] });
    expect(evaluate("toString: int", "!(toString > 1)")).toEqual({ missing: ["toString"] });
  });

  it.each<[string, Context[string]]>([
    ["int", 1.5],
    ["int", null],
    ["int", 2 ** 53],
    ["int", "9223372036854775808"],
    ["uint", -1],
    ["bool", "true"],
    ["string", 1],
    ["timestamp", "2024-02-30T00:00:00Z"],
    ["timestamp", "2024-03-10T12:00:00"],
    ["duration", "1 hour"],
    ["duration", "h"],
    ["duration", "9999999999h"],
    ["ipaddress", "::10.0.0.1"],
    ["ipaddress", "010.0.0.1"],
    ["ipaddress", "127.1"],
    ["list<int>", [1, "x"]],
    ["map<int>", []],
  ])("fails on a value that is not %s: %j", (type, value) => {
    expect(evaluate(`x: ${type}`, "x == x || true", { x: value })).toEqual({
      failure: expect.stringContaining('"x" must be'),
    });
  });

  it("fails on an error, and on a result that is not a boolean", () => {
    expect(evaluate("x: any", "x", { x: "yes" })).toHaveProperty("failure");
    expect(evaluate("n: int", "!(n * n > 0)", { n: "9223372036854775807" })).toHaveProperty("failure");
    expect(evaluate("ip: ipaddress", "!ip.in_cidr('everywhere')", { ip: "::1" })).toHaveProperty("failure");
    expect(evaluate("t: timestamp", "t.getHours('Nowhere/Land') > 0", { t: NOON })).toHaveProperty("failure");
  });

  it.each([
    "t < t + duration('80000000h')",
    "[t - duration('80000000h')].exists(past, past < t)",
    "duration('80000000h') + duration('80000000h') > duration('0')",
    "int('') < 5",
    "uint('0b11') < 5u",
    "double('0x10') > 0.0",
    "int(1e300) > 0",
    "-(-9223372036854775807 - 1) > 0",
    "(-9223372036854775807 - 1) / -1 > 0",
    "string(b'\\xff') != ''",
    "t.getHours('+0530') > 0",
    "t.getHours('+99:00') >= 0",
    "'prototype' in {'proto' + 'type': 1}",
  ])("fails on %s, rather than give a wrong value", (expression) => {
    expect(evaluate("t: timestamp", expression, { t: NOON })).toHaveProperty("failure");
  });

  it("does not depend on the machine's time zone", () => {
    onTestFinished(() => void vi.unstubAllEnvs());
    // At this wall-clock time, New York's clocks skip an hour.
    vi.stubEnv("TZ", "America/New_York");
    expect(evaluate("t: timestamp", "t.getHours('Europe/Paris') == 2", { t: "2024-03-10T01:30:00Z" })).toBe(true);
    expect(evaluate("t: timestamp", "t.getDayOfYear() == 182", { t: "2024-07-01T00:00:00Z" })).toBe(true);
  });

  it("matches a pattern that would backtrack for ever", () => {
    expect(evaluate("s: string", "s.matches('^(a+)+$')", { s: `${"a".repeat(5000)}!` })).toBe(false);
  });

  const doubling = (step: string) =>
    `${times(60, (n) => `cel.bind(v${n + 1}, ${step.replaceAll("v", `v${n}`)}, `).join("")}v60 == v60${")".repeat(60)}`;

  it.each([
    ["nested loops", "l.all(a, l.all(b, l.all(c, true)))"],
    ["loops whose errors are swallowed", "l.exists(a, l.exists(b, l.exists(c, 1 / 0 == 1))) || true"],
    ["a search in a loop", "l.all(a, l.all(b, !(2 in l)))"],
    ["a string that doubles", doubling("v + v")],
    ["a list that doubles by sharing", doubling("dyn([v, v])")],
    ["a join that squares", "size(l.map(a, v0).join(v0)) > 0"],
    ["a slow search", "l.all(a, v0.lastIndexOf(v0.substring(5000) + 'b') < 0)"],
    ["a large pattern on a long text", "l.all(a, !v0.matches('(a?){1000}b'))"],
    ["time zones in a loop", "l.all(a, l.all(b, timestamp(0).getHours('UTC') == 0))"],
  ])("is stopped in %s", (_name, expression) => {
    const context = { l: times(1000, () => 1), v0: "a".repeat(10_000) };
    expect(failureOf(() => evaluate("l: list<int>, v0: string", expression, context)).kind).toBe("LimitExceeded");
  });

  it("can afford ordinary work on large values", () => {
    const context = { groups: times(500, (n) => `group-${n}`), wanted: times(200, (n) => `group-${n + 300}`) };
    expect(evaluate("groups: list<string>, wanted: list<string>", "wanted.all(name, name in groups)", context)).toBe(
      true,
    );
  });

  it.each([
    ["n + 1", "its result is int, not bool"],
    ["'a' in {'constructor': 1}", "cannot have the key"],
    ["n > 'a'", "no such overload"],
    ["'a'.matches('(')", "missing closing )"],
    ["tallystick_turn(true, -1000000)", "is not available"],
    ["b'{}'.json().size() == 0", "is not available"],
    [`${"(".repeat(4000)}true${")".repeat(4000)}`, "100 levels"],
    [`${"!".repeat(8000)}true`, "In the condition"],
    [`${times(300, () => "n").join(" + ")} > 0`, "100 levels"],
    [times(3000, () => "n").join(" + "), "8192 characters"],
  ])("is refused when compiled (case %#)", (expression, message) => {
    expect(failureOf(() => evaluate("n: int", expression)).message).toContain(message);
  });
});
