// The package's entry point also loads a JSON Schema validator, which costs more than all of the rest.
import { BaseMultiError } from "@openfga/syntax-transformer/dist/errors.js";
import { transformModularDSLToJSONObject } from "@openfga/syntax-transformer/dist/transformer/dsltojson.js";
import { transformModFileToJSON } from "@openfga/syntax-transformer/dist/transformer/modules/mod-to-json.js";
import { messageOf } from "../../errors.js";
import { Draft, type DraftType } from "../draft.js";
import { MAX_NESTING } from "../model.js";
import { deepestParenthesis } from "../parentheses.js";
import { MAX_PROBLEMS, type Place, SchemaError, START } from "../problems.js";
import { quote, remedyFor } from "../suggest.js";
import { addOpenFgaModel, field, type Locator } from "./openfga-json.js";
import { type Files, requireFile, resolvePath } from "./other-files.js";

const VERSIONS = ["1.1", "1.2"];
const EXAMPLE = 'A relation is written like "define viewer: [user] or editor".';

/** Reads one `.fga` file: a whole model, or a module that needs no other. */
export function readOpenFga(text: string): Draft {
  return readModules([{ text, file: undefined }]);
}

/** Reads an `fga.mod` file and the modules that it lists. */
export function readOpenFgaManifest(text: string, files: Files): Draft {
  const { contents } = withProblems(undefined, () => transformModFileToJSON(text));
  const places = new Map(
    contents.value.map(({ value, line }) => [resolvePath("", value), { line: line.start + 1, column: 1 }]),
  );
  return readModules([...places].map(([file, place]) => ({ text: requireFile(files, file, place), file })));
}

export function readOpenFgaJson(text: string): Draft {
  const parsed = withProblems(undefined, (): unknown => JSON.parse(text));
  const model = field(parsed, "authorization_model") ?? parsed;
  requireVersion(field(model, "schema_version"), START);
  const draft = new Draft();
  addOpenFgaModel(draft, model, { type: () => START, relation: () => START, condition: () => START });
  return draft;
}

function readModules(modules: readonly { text: string; file: string | undefined }[]): Draft {
  const draft = new Draft();
  const extensions: DraftType[] = [];
  for (const { text, file } of modules) {
    const locator = locatorFor(text, file);
    const { authorizationModel, typeDefExtensions } = withProblems(file, () => transformModularDSLToJSONObject(text));
    const version = field(authorizationModel, "schema_version");
    if (version !== undefined) requireVersion(version, { ...START, file });
    const extending = new Set<unknown>(typeDefExtensions.values());
    const definitions: unknown[] = authorizationModel.type_definitions ?? [];
    const first = draft.types.length;
    addOpenFgaModel(draft, authorizationModel, locator);
    for (const [position, type] of draft.types.splice(first).entries()) {
      (extending.has(definitions[position]) ? extensions : draft.types).push(type);
    }
  }
  const types = new Map(draft.types.map((type) => [type.name, type]));
  for (const extension of extensions) {
    const type = types.get(extension.name);
    if (type === undefined) {
      const message = `There is no type ${quote(extension.name)} to extend.`;
      const suggestion = types.size > 0 ? remedyFor(extension.name, types.keys()) : "Give the fga.mod file instead.";
      throw new SchemaError([{ ...(draft.places.get(extension) ?? START), message, suggestion }]);
    }
    for (const member of extension.members) type.members.push(member);
  }
  return draft;
}

function requireVersion(version: unknown, place: Place): void {
  if (VERSIONS.some((known) => known === version)) return;
  const message = `OpenFGA models of schema ${VERSIONS.join(" and ")} can be read, and this is not one.`;
  throw new SchemaError([
    { ...place, message, suggestion: "Give each relation its types, and set the schema to 1.1." },
  ]);
}

function withProblems<Result>(file: string | undefined, read: () => Result): Result {
  try {
    return read();
  } catch (thrown) {
    if (!(thrown instanceof BaseMultiError)) {
      throw new SchemaError([{ ...START, file, message: `This is not a valid OpenFGA model: ${messageOf(thrown)}.` }]);
    }
    const errors: { msg: string; line?: { start: number }; column?: { start: number } }[] = thrown.errors;
    const problems = errors.slice(0, MAX_PROBLEMS).map(({ msg, line, column }) => ({
      line: (line?.start ?? 0) + 1,
      column: (column?.start ?? 0) + 1,
      file,
      message: `${msg.charAt(0).toUpperCase()}${msg.slice(1, 300).replace(/\p{Cc}/gu, " ")}.`,
      suggestion: /input|missing '/.test(msg) ? EXAMPLE : undefined,
    }));
    throw new SchemaError(problems);
  }
}

/** The language has one declaration to a line. This also refuses rules that would nest too deeply for its parser. */
function locatorFor(text: string, file: string | undefined): Locator {
  const declarations = new Map<string, { place: Place; line: string }>();
  let type = "";
  for (const [index, line] of text.split("\n").entries()) {
    const [whole = "", keyword, name = ""] = /^\s*(?:extend\s+)?(type|define|condition)\s+([^\s:(]+)/.exec(line) ?? [];
    if (keyword === undefined) continue;
    if (keyword === "type") type = name;
    const place = { line: index + 1, column: whole.length - name.length + 1, file };
    declarations.set(keyword === "define" ? `define ${type} ${name}` : `${keyword} ${name}`, { place, line });
    if (keyword === "define" && deepestParenthesis(line) > MAX_NESTING) {
      throw new SchemaError([{ ...place, message: `A rule may nest ${MAX_NESTING} levels deep.` }]);
    }
  }
  const placeOf = (key: string) => declarations.get(key)?.place ?? { ...START, file };
  return {
    type: (name) => placeOf(`type ${name}`),
    condition: (name) => placeOf(`condition ${name}`),
    relation(typeName, name, word) {
      const key = `define ${typeName} ${name}`;
      const line = declarations.get(key)?.line.slice(0, 1000) ?? "";
      const offset = word === undefined ? -1 : line.indexOf(word, line.indexOf(":"));
      return offset < 0 ? placeOf(key) : { ...placeOf(key), column: offset + 1 };
    },
  };
}
