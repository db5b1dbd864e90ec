import { Draft, type DraftType } from "../draft.js";
import type { Member, Operator, Rule } from "../model.js";
import { type Place, SchemaError, START } from "../problems.js";
import { quote, remedyFor } from "../suggest.js";
import { Grammar, TYPE_NAME } from "./grammar.js";
import { type Files, requireFile, resolvePath } from "./other-files.js";
import { Scanner } from "./scanner.js";

/** SpiceDB's precedence, loosest first: `a - b & c + d` is `a - (b & (c + d))`. */
const OPERATORS: readonly (readonly [string, Operator])[] = [
  ["-", "exclusion"],
  ["&", "intersection"],
  ["+", "union"],
];

const MAX_MEMBERS_FROM_PARTIALS = 50_000;

/** What the files of one schema share. */
interface Project {
  readonly draft: Draft;
  readonly files: Files;
  /** Paths that are named but not yet read, with where they were named. A Map, so that each is read once. */
  readonly imports: Map<string, Place>;
  readonly partials: Map<string, DraftType>;
  readonly spreads: Map<DraftType, { name: string; place: Place }[]>;
}

/** Reads a SpiceDB schema, with its imports and partials. */
export function readSpiceDb(text: string, files: Files): Draft {
  const draft = new Draft();
  const project: Project = {
    draft,
    files,
    imports: new Map(),
    partials: new Map(),
    spreads: new Map(),
  };
  new SpiceDbParser(new Scanner(text), project, "").parse();
  for (const [path, place] of project.imports) {
    new SpiceDbParser(new Scanner(requireFile(files, path, place), path), project, path).parse();
  }
  spreadPartials(project);
  resolveLooseTerms(draft);
  return draft;
}

class SpiceDbParser extends Grammar {
  constructor(
    scanner: Scanner,
    private readonly project: Project,
    private readonly path: string,
  ) {
    super(scanner, project.draft);
  }

  parse(): void {
    const { scanner } = this;
    while (!scanner.done) {
      if (scanner.accept("definition")) this.draft.types.push(this.#definition());
      else if (scanner.accept("caveat")) this.condition();
      else if (scanner.accept("use")) scanner.name("a feature");
      else if (scanner.accept("import")) this.#import();
      else if (scanner.accept("partial")) this.#partial();
      else if (!scanner.accept(";")) scanner.failExpecting(["definition", "caveat"]);
    }
  }

  protected rule(level = 0): Rule {
    const operator = OPERATORS[level];
    if (operator === undefined) return this.operand(false);
    const first = this.rule(level + 1);
    const operands = [first];
    while (this.scanner.accept(operator[0])) operands.push(this.rule(level + 1));
    if (this.scanner.sees("|")) this.scanner.fail('"|" joins types, not permissions.', 'Did you mean "+"?');
    return operands.length === 1 ? first : { kind: operator[1], operands };
  }

  #import(): void {
    const { scanner, project } = this;
    const place = scanner.place;
    const quoted = scanner.peek(/"[^"\n]*"/y) ?? scanner.fail("Expected a path in double quotes.");
    project.imports.set(resolvePath(this.path, scanner.take(quoted.length).slice(1, -1)), place);
  }

  #partial(): void {
    const place = this.scanner.place;
    const partial = this.#definition();
    if (this.project.partials.has(partial.name)) {
      this.scanner.fail(`The partial ${quote(partial.name)} is declared twice.`, "Remove one.", place);
    }
    this.project.partials.set(partial.name, partial);
  }

  #definition(): DraftType {
    const { scanner } = this;
    const place = scanner.place;
    const type: DraftType = { name: scanner.name("the name of the definition", TYPE_NAME), members: [] };
    const spreads: { name: string; place: Place }[] = [];
    scanner.expect("{");
    while (!scanner.accept("}")) {
      if (scanner.accept("relation")) type.members.push(this.#relation());
      else if (scanner.accept("permission")) type.members.push(this.#permission());
      else if (scanner.accept("...")) spreads.push({ place: scanner.place, name: scanner.name("a partial") });
      else if (!scanner.accept(";")) scanner.failExpecting(["relation", "permission", "}"]);
    }
    this.project.spreads.set(type, spreads);
    return this.draft.place(type, place);
  }

  #relation(): Member {
    const place = this.scanner.place;
    const name = this.scanner.name("the name of a relation");
    this.scanner.expect(":");
    return this.draft.place({ name, subjects: this.subjects("|"), rule: { kind: "stored" } }, place);
  }

  #permission(): Member {
    const place = this.scanner.place;
    const name = this.scanner.name("the name of a permission");
    // An annotation of the subject types changes no answer.
    if (this.scanner.accept(":")) this.subjects("|");
    this.scanner.expect("=");
    return this.draft.place({ name, subjects: [], rule: this.rule() }, place);
  }
}

function spreadPartials({ draft, partials, spreads }: Project): void {
  let copied = 0;
  for (const type of draft.types) {
    const sources = new Set([type]);
    for (const source of sources) {
      for (const { name, place } of spreads.get(source) ?? []) {
        const partial = partials.get(name);
        if (partial === undefined) {
          const suggestion = remedyFor(name, partials.keys());
          throw new SchemaError([{ ...place, message: `There is no partial ${quote(name)}.`, suggestion }]);
        }
        copied += 1 + partial.members.length;
        if (copied > MAX_MEMBERS_FROM_PARTIALS) {
          throw new SchemaError([{ ...place, message: "The partials expand to too large a schema." }]);
        }
        if (!sources.has(partial)) for (const member of partial.members) type.members.push(member);
        sources.add(partial);
      }
    }
  }
}

/**
 * SpiceDB accepts an arrow to a name that none of the relation's types has: it holds for nobody. And `self` is a
 * keyword only where no relation has that name.
 */
function resolveLooseTerms(draft: Draft): void {
  const names = new Map(draft.types.map(({ name, members }) => [name, new Set(members.map((member) => member.name))]));
  for (const { members } of draft.types) {
    const targetsOf = new Map(members.map(({ name, subjects }) => [name, subjects.map(({ type }) => names.get(type))]));
    const resolve = (term: Rule): Rule => {
      if (term.kind === "member" && term.name === "self" && !targetsOf.has("self")) return { kind: "self" };
      if (term.kind !== "arrow") return term;
      const targets = targetsOf.get(term.relation) ?? [];
      const nowhere = targets.length > 0 && targets.every((target) => target?.has(term.target) === false);
      return nowhere ? { kind: "nobody" } : term;
    };
    for (const [position, member] of members.entries()) {
      const place = draft.places.get(member) ?? START;
      members[position] = draft.place({ ...member, rule: draft.mapTerms(member.rule, resolve) }, place);
    }
  }
}
