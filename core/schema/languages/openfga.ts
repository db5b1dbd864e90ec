import { parse } from "yaml";
import { isRecord } from "../../is-record.js";
import { Draft, type DraftType } from "../draft.js";
import type { AllowedSubject, Member, Operator, Rule } from "../model.js";
import { SchemaError, START } from "../problems.js";
import { quote, remedyFor } from "../suggest.js";
import { Grammar, TYPE_NAME } from "./grammar.js";
import { requireVersion } from "./openfga-json.js";
import { type Files, requireFile, resolvePath } from "./other-files.js";
import { Scanner } from "./scanner.js";

const OPERATORS: readonly (readonly [string, Operator])[] = [
  ["or", "union"],
  ["and", "intersection"],
  ["but", "exclusion"],
];

/** A `#` after a space begins a comment, even inside a condition, unless it is in a string. */
const STRING_OR_COMMENT = /("(?:\\.|[^"\\\n])*"?|'(?:\\.|[^'\\\n])*'?)|(?<=^|\s)#.*/gm;

/** Reads one `.fga` file: a whole model, or a module that needs no other. */
export function readOpenFga(text: string): Draft {
  return readModules([{ text, file: undefined }]);
}

/** Reads an `fga.mod` file and the modules that it lists. */
export function readOpenFgaManifest(text: string, files: Files): Draft {
  const paths = new Set(listedModules(text).map((path) => resolvePath("", path)));
  return readModules([...paths].map((file) => ({ text: requireFile(files, file, START), file })));
}

function listedModules(text: string): string[] {
  let manifest: unknown;
  try {
    manifest = parse(text, { schema: "failsafe", uniqueKeys: false, logLevel: "error" });
  } catch {
    manifest = undefined;
  }
  const { schema, contents } = isRecord(manifest) ? manifest : {};
  if (!Array.isArray(contents) || !contents.every((path) => typeof path === "string")) {
    const suggestion = 'An fga.mod has a "schema" and a list of files under "contents".';
    throw new SchemaError([{ ...START, message: "This YAML is not a schema.", suggestion }]);
  }
  requireVersion(schema, START);
  return contents;
}

function readModules(modules: readonly { text: string; file: string | undefined }[]): Draft {
  const draft = new Draft();
  const extensions: DraftType[] = [];
  for (const { text, file } of modules) {
    new OpenFgaParser(new Scanner(text.replace(STRING_OR_COMMENT, "$1"), file), draft).parse(extensions);
  }
  const types = new Map(draft.types.map((type) => [type.name, type]));
  for (const extension of extensions) {
    const type = types.get(extension.name);
    if (type === undefined) {
      const message = `There is no type ${quote(extension.name)} to extend.`;
      const suggestion =
        modules.length > 1 ? remedyFor(extension.name, types.keys()) : "Give the fga.mod file instead.";
      throw new SchemaError([{ ...(draft.places.get(extension) ?? START), message, suggestion }]);
    }
    for (const member of extension.members) type.members.push(member);
  }
  return draft;
}

/**
 * OpenFGA's own parser takes most of a minute over some models that fit the limit on size, and a node compiles what
 * its tenants send. The tests hold this one to the same readings.
 */
class OpenFgaParser extends Grammar {
  protected override readonly memberName = TYPE_NAME;
  /** Those of the relation that is being read. */
  #subjects: AllowedSubject[] = [];

  parse(extensions: DraftType[]): void {
    const { scanner } = this;
    this.#header();
    while (!scanner.done) {
      if (scanner.accept("condition")) this.condition();
      else if (scanner.accept("extend")) extensions.push(this.#type());
      else if (scanner.sees("type")) this.draft.types.push(this.#type());
      else scanner.failExpecting(["type", "relations", "define", "condition"]);
    }
  }

  protected rule(): Rule {
    const { scanner } = this;
    const first = this.#term();
    const operator = OPERATORS.find(([word]) => scanner.sees(word));
    if (operator === undefined) return first;
    const operands = [first];
    while (scanner.accept(operator[0])) {
      if (operator[1] === "exclusion") scanner.expect("not");
      operands.push(this.#term());
    }
    if (OPERATORS.some(([word]) => scanner.sees(word))) {
      scanner.fail('Mixing "or", "and" and "but not" needs parentheses.', "Write it like (a or b) but not c.");
    }
    return { kind: operator[1], operands };
  }

  #header(): void {
    const { scanner } = this;
    if (scanner.accept("module")) {
      scanner.name("the name of the module", TYPE_NAME);
      return;
    }
    if (!scanner.accept("model")) scanner.failExpecting(["model", "module"]);
    scanner.expect("schema");
    const place = scanner.place;
    requireVersion(scanner.name("a version", TYPE_NAME), place);
  }

  #type(): DraftType {
    const { scanner } = this;
    scanner.expect("type");
    const place = scanner.place;
    const type: DraftType = { name: scanner.name("the name of the type", TYPE_NAME), members: [] };
    scanner.accept("relations");
    while (scanner.accept("define")) type.members.push(this.#definition());
    return this.draft.place(type, place);
  }

  #definition(): Member {
    const place = this.scanner.place;
    const name = this.scanner.name("the name of a relation", TYPE_NAME);
    this.scanner.expect(":");
    this.#subjects = [];
    const rule = this.rule();
    return this.draft.place({ name, subjects: this.#subjects, rule }, place);
  }

  #term(): Rule {
    const { scanner, draft } = this;
    const place = scanner.place;
    if (scanner.accept("(")) return this.parenthesized();
    if (scanner.accept("[")) {
      this.#subjects = this.subjects(",");
      scanner.expect("]");
      return { kind: "stored" };
    }
    const name = scanner.name('a relation, or types in "[" and "]"', TYPE_NAME);
    if (!scanner.accept("from")) return draft.place({ kind: "member", name }, place);
    return draft.place(
      { kind: "arrow", relation: scanner.name("a relation", TYPE_NAME), target: name, all: false },
      place,
    );
  }
}
