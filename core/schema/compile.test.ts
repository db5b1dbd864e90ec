import { transformer } from "@openfga/syntax-transformer";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { failureOf, Scenario, times } from "../engine/scenario.fixture.js";
import { LIMITS } from "../limits.js";
import { type CompileOptions, compileSchema } from "./compile.js";
import { encodeSchema } from "./encoding.js";
import { damagedText } from "./fuzz.fixture.js";
import { normalizeText } from "./languages/other-files.js";
import { memberOf } from "./model.js";
import { printRule, printSchema } from "./print.js";
import type { SchemaError } from "./problems.js";
import { SPELLINGS } from "./spellings.fixture.js";

const meaningOf = (text: string, options?: CompileOptions) => encodeSchema(compileSchema(text, options));
const problemsOf = (text: string, options?: CompileOptions) =>
  (failureOf(() => compileSchema(text, options)) as SchemaError).problems;
const fga = (body: string) => `model\n  schema 1.1\ntype user\n${body}`;

function attempt<Result>(run: () => Result): Result | undefined {
  try {
    return run();
  } catch {
    return undefined;
  }
}

describe("one model", () => {
  it.each(Object.entries(SPELLINGS))("means the same as %s, however the file was saved", (_name, text) => {
    const expected = meaningOf(SPELLINGS.types);
    expect(meaningOf(text)).toEqual(expected);
    expect(meaningOf(`\ufeff\r\n${text.replaceAll("\n", " \r\n")}`)).toEqual(expected);
    expect(meaningOf(printSchema(compileSchema(text)))).toEqual(expected);
  });
});

describe("our language", () => {
  it("takes an undeclared subject type as a leaf", () => {
    expect([...compileSchema("type document { relation viewer: user }").types.keys()]).toEqual(["document", "user"]);
  });

  it("takes keywords, and names of Object.prototype, as names", () => {
    const schema =
      "type __proto__ { relation constructor: type relation all: __proto__ permission relation = all.constructor | all.all }";
    const scenario = new Scenario(schema, ["__proto__:1#all@__proto__:2", "__proto__:2#constructor@type:ann"]);
    expect(scenario.outcome("type:ann relation __proto__:1")).toBe("allowed");
  });

  it.each([
    ["type a {\n  relation viewer: user\n  permission view = veiwer\n}", 3, 21, 'Did you mean "viewer"?'],
    ["type a {\n  relaton viewer: user\n}", 2, 3, 'Did you mean "relation"?'],
    ["type a { relation x: user\n permission p = x | x & x }", 2, 23, "needs parentheses"],
    ["type a { relation x: user\n permission p = x + x }", 2, 19, 'Did you mean "|"?'],
    [
      "type folder { relation view: user }\ntype a { relation up: folder permission p = up.veiw }",
      2,
      45,
      'Did you mean "view"?',
    ],
    ["type a { relation up: foldr permission p = up.view }", 1, 44, "leads to foldr"],
    ["type a { relation up: a permission p = up.up.up }", 1, 45, "cannot be chained"],
    ["type a { relation up: a | a:* permission p = up.up }", 1, 46, "accepts a wildcard"],
    ["type a { relation up: a permission q = up permission p = q.up }", 1, 58, "which has a rule"],
    ["type group { relation member: user }\ntype a { relation x: groups#member }", 2, 22, 'Did you mean "group"?'],
    ["entity Folder {}\ntype a { relation x: Folder }", 2, 22, 'Did you mean "folder"?'],
    ["type a { relation x: user with ofice }\ncondition office(h: int) { h > 1 }", 1, 22, 'Did you mean "office"?'],
    ["type a {}\ncondition c(hour: int) {\n  hour > 1 &&\n  huor < 5\n}", 4, 3, 'Did you mean "hour"?'],
    ["type a {}\ncondition c(hour: integer) { true }", 2, 19, 'Did you mean "int"?'],
    ["type a {}\ncondition c(s: string) { s == 'open }", 2, 24, "never closed"],
    ["type a {}\ntype a {}", 2, 6, "declared twice"],
    ["type a { relation x: user permission x = nil }", 1, 38, "declared twice"],
    ["type a { permission p = q permission q = p }", 1, 21, "cycle of names"],
    ["type a { permission p = p }", 1, 25, "defined by itself"],
    ["type a { relation y: user relation x: user = y }", 1, 36, "once in its own rule"],
    ["type a { relation x: user", 1, 26, "the end of the file"],
    ["// nothing", 1, 1, "declares no type"],
  ])("places and explains the mistake in %j", (text, line, column, words) => {
    const [problem] = problemsOf(text);
    expect(problem).toMatchObject({ line, column });
    expect(`${problem!.message} ${problem!.suggestion}`).toContain(words);
  });

  it("reports several problems at once, in order", () => {
    expect(problemsOf("type a {\npermission p = x\npermission q = y\n}").map(({ line }) => line)).toEqual([2, 3]);
  });

  it("refuses what is small to write but large to compile", () => {
    const targets = times(200, (n) => `t${n}`).join(" | ");
    const arrows = `type t0 { relation v: user } type a { relation p: ${targets} permission v = ${times(501, () => "p.v").join(" | ")} }`;
    expect(problemsOf(arrows)[0]!.message).toContain("arrows of a schema");
    const patterns = times(200, (n) => `condition c${n}(s: string) { s.matches('a{1000}') }`);
    expect(problemsOf(`type a {} ${patterns.join(" ")}`)[0]!.message).toContain("regular expressions are too large");
  });

  it("refuses what is too large or too deep", () => {
    expect(failureOf(() => compileSchema(`type a {} //${"é".repeat(LIMITS.schemaBytes / 2)}`)).kind).toBe(
      "LimitExceeded",
    );
    const deep = `${"(".repeat(50_000)}x${")".repeat(50_000)}`;
    const texts = [
      `type a { permission p = ${deep} }`,
      `definition a { permission p = ${deep} }`,
      fga(`  relations\n    define p: ${deep}`),
    ];
    for (const text of texts) expect(problemsOf(text)[0]!.message).toContain("levels deep");
    expect(problemsOf(`type a { relation x: ${times(300, (n) => `t${n}`).join(" | ")} }`)[0]!.message).toContain("256");
  });
});

describe("SpiceDB's language", () => {
  const ruleOf = (rule: string) => {
    const schema = compileSchema(
      `use expiration\ndefinition app/a { relation a: app/a; relation b: app/a; relation c: app/a\n permission p = ${rule} }`,
    );
    return printRule(memberOf(schema, "app/a", "p")!.rule, "p");
  };

  it.each([
    ["a + b & c", "(a | b) & c"],
    ["a & b + c", "a & (b | c)"],
    ["a - b + c", "a - (b | c)"],
    ["a + b - c", "(a | b) - c"],
    ["a - b & c", "a - (b & c)"],
    ["a - b - c", "a - b - c"],
    ["a.any(b) + a.all(b) + a->b + nil + self", "a.b | a.all(b) | a.b | nil | self"],
    ["a->missing + b", "nil | b"],
  ])("reads %s as %s", (rule, expected) => {
    expect(ruleOf(rule)).toBe(expected);
  });

  it("follows imports and partials, and survives loops of either", () => {
    const files = new Map([
      ["parts/base.zed", 'import "user.zed"\npartial viewable { relation viewer: user\n ...viewable }'],
      ["parts/user.zed", 'import "./base.zed"\ndefinition user {}'],
    ]);
    const text = 'import "parts/base.zed"\ndefinition document { ...viewable\n permission view: user = viewer }';
    expect(meaningOf(text, { files })).toEqual(
      meaningOf("type document { relation viewer: user permission view = viewer }"),
    );
    expect(problemsOf(text)[0]!.message).toContain('needs the file "parts/base.zed"');
  });

  it("needs every type to be declared", () => {
    expect(problemsOf("definition user {}\ndefinition a { relation x: usr }")).toMatchObject([
      { line: 2, suggestion: 'Did you mean "user"?' },
    ]);
  });
});

describe("OpenFGA's language", () => {
  it("converts relations that are both written and computed, and names with hyphens", () => {
    const text = fga(
      "type asset-kind\n  relations\n    define nil: [user]\n    define can-view: ([user] or nil) but not blocked\n    define blocked: [user]",
    );
    const converted = printSchema(compileSchema(text));
    expect(converted).toContain("relation `can-view`: user = (`can-view` | `nil`) - blocked");
    expect(meaningOf(converted)).toEqual(meaningOf(text));
  });

  it("places mistakes of syntax and of meaning", () => {
    expect(problemsOf(fga("type a\n  relations\n    define x [user]"))[0]).toMatchObject({ line: 6 });
    expect(
      problemsOf(fga("type a\n  relations\n    define owner: [user]\n    define x: [user] or onwer")),
    ).toMatchObject([{ line: 7, column: 25, suggestion: 'Did you mean "owner"?' }]);
    expect(problemsOf("model\n  schema 1.0\ntype user")[0]!.message).toContain("1.1");
  });

  it("may name a condition expiration", () => {
    const text = fga(
      "type a\n  relations\n    define x: [user with expiration]\ncondition expiration(s: string) {\n # it's\n s == ' #' }",
    );
    expect(printSchema(compileSchema(text))).toContain("user with `expiration`");
    expect(printSchema(compileSchema(text))).toContain("s == ' #'");
  });

  it("is read as OpenFGA's own parser reads it", () => {
    let agreed = 0;
    const property = fc.property(damagedText(SPELLINGS.openfga), (text) => {
      const theirs = attempt(() => meaningOf(transformer.transformDSLToJSON(normalizeText(text))));
      if (theirs === undefined) return;
      agreed++;
      expect(meaningOf(text)).toEqual(theirs);
    });
    fc.assert(property, { seed: 11, numRuns: 300 * Number(process.env.TALLYSTICK_TEST_SCALE ?? 1) });
    expect(agreed).toBeGreaterThan(10);
  });

  const manifest = "schema: '1.2'\ncontents:\n  - wiki/wiki.fga\n  - core.fga\n";
  const core = "module core\ntype user\ntype team\n  relations\n    define member: [user]";

  it("joins modules", () => {
    const files = new Map([
      ["core.fga", core],
      ["wiki/wiki.fga", "module wiki\nextend type team\n  relations\n    define edit: member"],
    ]);
    expect(meaningOf(manifest, { files })).toEqual(
      meaningOf("type team { relation member: user permission edit = member }"),
    );
  });

  it.each([
    ["extend type teams\n  relations\n    define edit: member", 2, "to extend"],
    ["extend type team\n  relations\n    define member: [user]", 4, "declared twice"],
  ])("names the module that holds %j", (body, line, words) => {
    const files = new Map([
      ["core.fga", core],
      ["wiki/wiki.fga", `module wiki\n${body}`],
    ]);
    expect(problemsOf(manifest, { files })).toMatchObject([
      { file: "wiki/wiki.fga", line, message: expect.stringContaining(words) },
    ]);
  });
});
