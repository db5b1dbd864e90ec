import { parse } from "csv-parse/sync";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { times } from "../engine/scenario.fixture.js";
import { TallystickError } from "../errors.js";
import type { Relationship } from "../relationship.js";
import { damagedText } from "../schema/fuzz.fixture.js";
import { bytesOf, readAll, readerOf, SAVED_AS } from "./files.fixture.js";
import { readRelationships } from "./read-relationships.js";
import { EXPORT_FORMATS, type ExportFormat, writeRelationships } from "./write-relationships.js";

const SCALE = Number(process.env.TALLYSTICK_TEST_SCALE ?? 1);

const EXPECTED: Relationship[] = [
  { resource: "doc:a", relation: "viewer", subject: "user:josé@example.com" },
  {
    resource: "doc:b",
    relation: "viewer",
    subject: "group:x#member",
    condition: { name: "hours", context: { from: 9, to: "17]" } },
  },
];
const CONTEXT_CELL = '"{""from"":9,\n""to"":""17]""}"';
const LINES =
  'doc:a#viewer@user:josé@example.com#...\n\n// next\ndoc:b#viewer@group:x#member[hours:{"from": 9, "to": "17]"}]\n';
const TUPLES = `- user: user:josé@example.com
  relation: viewer
  object: doc:a
- object: doc:b
  relation: viewer
  user: group:x#member
  condition: { name: hours, context: { from: 9, to: "17]" } }
`;

const FILES: Record<string, string> = {
  "plain.csv": `resource,relation,subject,condition,context\ndoc:a,viewer,user:josé@example.com\ndoc:b,viewer,group:x#member,hours,${CONTEXT_CELL}\n`,
  "excel.csv": `sep=;\nAccess list, March;;;\n;;;\n"Subject";RELATION; Resource ;Notes;Condition Name;Context;\n user:josé@example.com ;viewer;doc:a;"a;b";;;\n;;;\n\ngroup:x#member;viewer;doc:b;;hours;${CONTEXT_CELL};`,
  "tabs.txt": `resource\trelation\tsubject\tcondition\tcontext\ndoc:a\tviewer\tuser:josé@example.com\t\t\nresource\trelation\tsubject\tcondition\tcontext\ndoc:b\tviewer\tgroup:x#member\thours\t${CONTEXT_CELL}\n`,
  "openfga.csv": `user_type,user_id,user_relation,relation,object_type,object_id,condition_name,condition_context\nuser,josé@example.com,,viewer,doc,a,,\ngroup,x,member,viewer,doc,b,hours,${CONTEXT_CELL}\n`,
  "array.json": JSON.stringify(EXPECTED, null, 2),
  "wrapped.json": JSON.stringify({ relationships: EXPECTED }),
  "read.json": JSON.stringify({
    continuation_token: "",
    tuples: EXPECTED.map((key) => ({ key, timestamp: "2024-01-01T00:00:00Z" })),
  }),
  "rows.jsonl": `${EXPECTED.map((each) => JSON.stringify(each)).join("\n\n")}\n`,
  "tuples.yaml": `# tuples\n---\n${TUPLES}`,
  "store.yaml": `tuples:\n${TUPLES}`,
  "block.yaml": `relationships: |\n${LINES.replace(/^(?=.)/gm, "  ")}`,
  "lines.txt": LINES,
  "spaced.txt": LINES.replaceAll("#viewer@", " viewer "),
};

async function exported(format: ExportFormat, relationships: Relationship[]): Promise<string> {
  let text = "";
  for await (const piece of writeRelationships(format, relationships)) text += piece;
  return text;
}

describe("a file of relationships", () => {
  it.each(Object.entries(FILES))("%s reads the same however it is saved, and from a pipe", async (path, text) => {
    for (const save of Object.values(SAVED_AS))
      expect((await readAll(path, save(text))).relationships).toEqual(EXPECTED);
    expect((await readAll("-", text)).relationships).toEqual(EXPECTED);
  });

  const header = "resource,relation,subject\n";
  const good = '{"resource":"doc:a","relation":"viewer","subject":"user:a"}';

  it.each([
    ["a.csv", `Title\n\n${header}doc:a,viewer,user:a\ndoc:b,viewer,alice\n`, /row 5: The subject "alice" needs a type/],
    ["a.csv", `${header}doc:a,viewer\n`, /row 2: The subject is missing/],
    ["a.csv", `${header}doc:a,viewer,user:a,b\n`, /line 2: The row has more cells/],
    ["a.csv", `${header}doc:a,viewer,user:a\ndoc:a,viewer,"user:b\ndoc:a,viewer,user:c\n`, /line 3: A quote/],
    ["a.csv", `${header}doc:a,viewer,user:a\ndoc:a,viewer,"user:b"x\n`, /line 3: A quote/],
    ["a.csv", "doc:a,viewer,user:a\n", /line 1: No row names a resource/],
    ["a.csv", `doc:a,viewer,user:a\n${header}`, /line 1: No row names a resource/],
    ["a.csv", "resource,relation,subject,valid until\n", /row 1: "valid until" is not a known field/],
    ["a.csv", "resource,relation,subject,user\n", /line 1: The column "user" repeats/],
    ["a.csv", "resource,relation,subject,expires\ndoc:a,viewer,user:a,01/02/2030\n", /row 2: .*RFC 3339/],
    [
      "a.csv",
      'resource,relation,subject,context\ndoc:a,viewer,user:a,"{""a"":1}"\n',
      /row 2: There is a context but no condition/,
    ],
    ["a.json", `[\n${good},\n{"resource":7}]`, /row 3: The resource must be text/],
    ["a.json", `[\n${good},\n`, /no closing "]"/],
    ["a.json", `[${good}, 7]`, /line 1: "7" is out of place/],
    ["a.jsonl", `${good}\n{"resource": oops}\n`, /row 2: .* is not valid JSON/],
    ["a.jsonl", `${good}\n{"resource": "doc:a\n${good}\n`, /(line|row) 2: /],
    ["a.jsonl", good.replace("}", ',"expire_at":"2030-01-01T00:00:00Z"}'), /row 1: "expire_at" is not a known field/],
    ["a.yaml", `${TUPLES}- user: user:a\n  object: doc:a\n`, /row 8: The relation is missing/],
    ["a.yaml", "- user: user:a\n\trelation: viewer\n", /line 2: .*indented with a tab/],
    ["a.yaml", "- user: user:a\n  user: user:b\n", /line 2: "user" is given twice/],
    ["a.yaml", "relationships: >-\n  doc:a#viewer@user:a\n\n  doc:a#viewer\n", /row 4: .* is not a relationship/],
    ["a.yaml", "relationship:\n  - doc:a#viewer@user:a\n", /holds no relationships/],
    ["a.txt", "doc:a#viewer@user:a\n\ndoc:a#viewer@user:b[hours:{oops}]\n", /row 3: .*not valid JSON/],
    ["a.txt", 'doc:a#banned@user:a[hours:{"from":9}', /row 1: The brackets/],
    ["a.txt", "doc:a#banned@user:a[expiration:2030-01-01T00:00:00Z][hours]", /row 1: The brackets/],
    ["a.txt", "x".repeat(300_000), /line 1: The line is longer/],
  ])("%s names the place of a bad record (case %#)", async (path, text, message) => {
    await expect(readAll(path, text)).rejects.toMatchObject({
      kind: "InvalidArgument",
      message: expect.stringMatching(message),
    });
  });

  it.each([
    ["a.txt", "", (n: number) => `doc:${n}#viewer@user:a\n`],
    ["a.csv", header, (n: number) => `"doc:${n}",viewer,user:a\n`],
    ["a.json", "[\n", (n: number) => `${good.replace("doc:a", `doc:${n}`)},\n`],
    ["a.yaml", "", (n: number) => `- doc:${n}#viewer@user:a\n`],
  ])("%s is read as it arrives, and its rows are counted across pieces", async (path, start, line) => {
    function* endless() {
      yield bytesOf(start);
      for (let n = 0; ; n += 100) yield bytesOf(times(100, (offset) => line(n + offset)).join(""));
    }
    let count = 0;
    for await (const { rows } of readRelationships({ path, chunks: endless(), read: readerOf({}) })) {
      count += rows.length;
      expect(rows.at(-1)).toMatchObject({
        row: count + (start === "" ? 0 : 1),
        relationship: { resource: `doc:${count - 1}` },
      });
      if (count > 6000) break;
    }
  });

  it("may be a store file, which gives its schema and follows its files but not its tests' tuples", async () => {
    const store =
      "model_file: ../model.fga\ntuple_files: [./more/a.csv]\ntuples: [doc:c#viewer@user:c]\ntests:\n  - tuples: [doc:d#viewer@user:d]";
    const model = "model\n  schema 1.1\ntype user";
    const { schema, rows } = await readAll("app/store.fga.yaml", store, {
      "model.fga": model,
      "app/more/a.csv": FILES["plain.csv"]!,
    });
    expect(schema).toBe(model);
    expect(rows.map(({ path, row }) => `${path} ${row}`)).toEqual([
      "app/more/a.csv 2",
      "app/more/a.csv 3",
      "app/store.fga.yaml 3",
    ]);
    await expect(readAll("a.yaml", "tuple_file: a.yaml", { "a.yaml": "tuple_file: a.yaml" })).rejects.toThrow(
      "holds no relationships",
    );
  });

  it.each(Object.entries(FILES))("%s, when damaged, gives a typed error or relationships", async (path, text) => {
    const property = fc.asyncProperty(damagedText(text), async (damaged) => {
      await readAll(path, damaged).catch((thrown) => expect(thrown).toBeInstanceOf(TallystickError));
    });
    await fc.assert(property, { seed: 3, numRuns: 100 * SCALE });
  });
});

describe("an export", () => {
  const awkward = fc.string({ unit: fc.constantFrom(..."=+-@,;'\"[]{}|\\:aé👩"), minLength: 1 });
  const relationship = fc
    .tuple(awkward, awkward, fc.option(fc.oneof(awkward, fc.constant("a\n; =\t1"))), fc.boolean())
    .map(
      ([resource, subject, note, expires]): Relationship => ({
        resource: `doc:${resource}`,
        relation: "viewer",
        subject: `user:${subject}`,
        ...(note !== null && { condition: { name: "hours", context: { note } } }),
        ...(expires && { expiresAt: "2030-01-01T00:00:00Z" }),
      }),
    );

  it.each(EXPORT_FORMATS)("as %s imports back unchanged", async (format) => {
    const property = fc.asyncProperty(fc.array(relationship), async (relationships) => {
      expect((await readAll(`export.${format}`, await exported(format, relationships))).relationships).toEqual(
        relationships,
      );
    });
    await fc.assert(property, { seed: 3, numRuns: 100 * SCALE });
  });

  it("has no cell that a spreadsheet would run, whether it splits at commas or at semicolons", async () => {
    const text = await exported("csv", fc.sample(relationship, { seed: 3, numRuns: 1000 }));
    const cells = [...parse(text).flat(), ...text.split(/[;\n]/)];
    expect(cells.filter((cell) => /^["\s]*[=+\-@]/.test(cell))).toEqual([]);
  });
});
