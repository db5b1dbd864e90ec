import { z } from "zod";
import type { Outcome } from "../engine/question.js";
import { invalid, type TallystickError } from "../errors.js";
import { parseContext } from "../schema/context.js";
import { quote } from "../schema/suggest.js";
import { parseTime } from "../schema/time.js";
import { locateError } from "./file-error.js";
import type { Expectation, ExpectedSubject, WrittenTest } from "./test-file.js";
import { contextShape, labelShape, listOf, mapOf, readElsewhere } from "./test-shapes.js";
import type { KeyPath, YamlFile } from "./yaml-file.js";

const texts = listOf(z.string());

const testShape = z.strictObject({
  name: labelShape,
  context: contextShape,
  at: z
    .string()
    .refine((text) => parseTime(text) !== undefined, "expected a time like 2030-01-31T17:00:00Z")
    .nullish()
    .transform((text) => (text ? parseTime(text) : undefined)),
  allow: texts,
  deny: texts,
  conditional: texts,
  who: mapOf(texts),
  what: mapOf(texts),
  ...readElsewhere("description", "relationships", "relationshipsFile"),
});

const fileShape = testShape.extend({
  tests: listOf(testShape),
  assertions: z.strictObject({ assertTrue: texts, assertFalse: texts, assertCaveated: texts }).nullish(),
  validation: mapOf(texts),
  ...readElsewhere("schema", "schemaFile", "schema_file"),
});

type WrittenShape = z.output<typeof testShape>;
type Given = Pick<WrittenShape, "context"> & { readonly timeMs: number | undefined };

const OUR_OUTCOMES = { allow: "allowed", deny: "denied", conditional: "conditional" } as const;
const SPICEDB_OUTCOMES = { assertTrue: "allowed", assertFalse: "denied", assertCaveated: "conditional" } as const;

/** Our test files are SpiceDB's validation files with more keys, so one reader takes both. */
export function readValidationTests(file: YamlFile): WrittenTest[] {
  const top = file.as(fileShape);
  const reader = new ExpectationReader(file);
  const given = { context: top.context, timeMs: top.at };
  const expectations = [
    ...reader.ours(top, [], given),
    ...(top.assertions ? reader.checks(top.assertions, SPICEDB_OUTCOMES, ["assertions"], given) : []),
    ...top.validation.map(([key, lines]) => reader.expansion(key, lines, given)),
  ];
  const tests = top.tests.map((test, position) => {
    const keys = ["tests", position];
    const own = { context: { ...top.context, ...test.context }, timeMs: test.at ?? top.at };
    return { name: test.name, holder: test, keys, expectations: reader.ours(test, keys, own) };
  });
  return [{ name: undefined, holder: undefined, keys: [], expectations }, ...tests];
}

class ExpectationReader {
  constructor(private readonly file: YamlFile) {}

  ours(test: WrittenShape, keys: KeyPath, given: Given): Expectation[] {
    const who = test.who.map(([key, names]) =>
      this.#at([...keys, "who", key], (line) => {
        const [permission = "", resource = ""] = words(key, "view document:readme");
        return { kind: "subjects", line, queries: [{ ...given, permission, resource }], names };
      }),
    );
    const what = test.what.map(([key, names]) =>
      this.#at([...keys, "what", key], (line) => {
        const [subject = "", permission = "", resourceType = ""] = words(key, "user:alice view document");
        return { kind: "resources", line, query: { ...given, subject, permission, resourceType }, names };
      }),
    );
    return [...this.checks(test, OUR_OUTCOMES, keys, given), ...who, ...what];
  }

  checks<Key extends string>(
    lists: Record<NoInfer<Key>, string[]>,
    outcomes: Record<Key, Outcome>,
    keys: KeyPath,
    given: Given,
  ): Expectation[] {
    return (Object.keys(outcomes) as Key[]).flatMap((key) =>
      lists[key].map((text, position) =>
        this.#at([...keys, key, position], (line) => {
          const { context, ...asked } = parseQuestion(text.trim());
          const question = { ...asked, timeMs: given.timeMs, context: { ...given.context, ...context } };
          return { kind: "check", line, question, outcomes: [outcomes[key]] };
        }),
      ),
    );
  }

  expansion(key: string, lines: string[], { timeMs }: Given): Expectation {
    return this.#at(["validation", key], (line) => {
      const [resource = "", permission] = key.split("#");
      if (permission === undefined) throw malformed(key, "document:readme#view");
      return {
        kind: "expansion",
        line,
        query: { resource, permission, timeMs },
        subjects: lines.map(parseExpectedSubject),
      };
    });
  }

  #at(keys: KeyPath, read: (line: number) => Expectation): Expectation {
    const line = this.file.lineOf(keys);
    try {
      return read(line);
    } catch (thrown) {
      throw locateError(thrown, this.file.path, line);
    }
  }
}

/** `user:alice view document:readme` or `document:readme#view@user:alice`, and then perhaps `with {"hour": 9}`. */
function parseQuestion(text: string) {
  const suffix = /\swith\s{1,9}(?=\{)/.exec(text);
  const context = suffix === null ? undefined : parseContext(text.slice(suffix.index + suffix[0].length));
  const asked = text.slice(0, suffix?.index).trim();
  const tuple = /^([^#\s]+)#([^@\s]+)@(\S+)$/.exec(asked);
  const [subject = "", permission = "", resource = ""] =
    tuple?.slice(1).reverse() ?? words(asked, "user:alice view document:readme");
  return { subject: plain(subject), permission, resource, context };
}

/** `[user:* - {user:eve}] is <document:readme#viewer>/<folder:docs#viewer>`; `[...]` after a subject marks a caveat. */
function parseExpectedSubject(text: string): ExpectedSubject {
  const [subjects = "", sources = ""] = text.trim().split(" is ");
  if (!subjects.startsWith("[") || !subjects.endsWith("]")) {
    throw malformed(text, "[user:alice] is <document:readme#viewer>");
  }
  const [subject = "", exceptions = ""] = subjects.slice(1, -1).split(" - ");
  const unmarked = (name: string) => plain(name.trim().replace("[...]", ""));
  return {
    name: unmarked(subject),
    conditional: subject.includes("[...]"),
    excluded: exceptions === "" ? [] : exceptions.trim().slice(1, -1).split(",").map(unmarked),
    sources: sources.match(/(?<=<)[^<>]+(?=>)/g) ?? [],
  };
}

function plain(subject: string): string {
  return subject.replace(/#\.\.\.$/, "");
}

function words(text: string, example: string): string[] {
  const found = text.trim().split(/\s+/);
  if (found.length !== example.split(" ").length) throw malformed(text, example);
  return found;
}

function malformed(text: string, example: string): TallystickError {
  return invalid(`${quote(text)} cannot be read. Write it like "${example}".`);
}
