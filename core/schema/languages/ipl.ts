import { Draft, type DraftType } from "../draft.js";
import type { Member, Operator, Rule } from "../model.js";
import { SchemaError, START } from "../problems.js";
import { Grammar, TYPE_NAME } from "./grammar.js";
import { Scanner } from "./scanner.js";

/** `#` begins a comment too, unless a relation follows at once, as in `group#member`. */
const SPACE = /\s+|\/\/[^\n]*|\/\*[\s\S]*?\*\/|(?:(?<![\w`])#|#(?![\w`.]))[^\n]*/y;

const OPERATORS: readonly (readonly [string, Operator])[] = [
  ["|", "union"],
  ["&", "intersection"],
  ["-", "exclusion"],
];

const FOREIGN_OPERATORS = [
  ["+", "|"],
  ["or", "|"],
  ["and", "&"],
  ["but", "-"],
] as const;

/** Reads our own language, in either spelling or a mix of both. */
export function readIpl(text: string): Draft {
  const draft = new Draft();
  new IplParser(new Scanner(text, undefined, SPACE), draft).parse();
  declareLeafTypes(draft);
  return draft;
}

class IplParser extends Grammar {
  parse(): void {
    const { scanner } = this;
    while (!scanner.done) {
      if (scanner.accept("type")) this.#type();
      else if (scanner.accept("entity")) this.#entity();
      else if (scanner.accept("condition")) this.condition();
      else if (!scanner.accept(";")) scanner.failExpecting(["type", "entity", "condition"]);
    }
  }

  protected rule(): Rule {
    const { scanner } = this;
    const first = this.operand(true);
    const operator = OPERATORS.find(([symbol]) => scanner.sees(symbol));
    const operands = [first];
    while (operator !== undefined && scanner.accept(operator[0])) operands.push(this.operand(true));
    const other = OPERATORS.find(([symbol]) => scanner.sees(symbol));
    if (operator !== undefined && other !== undefined) {
      const example = `(a ${operator[0]} b) ${other[0]} c`;
      scanner.fail(`Mixing "${operator[0]}" and "${other[0]}" needs parentheses.`, `Write it like ${example}.`);
    }
    for (const [foreign, ours] of FOREIGN_OPERATORS) {
      if (scanner.sees(foreign)) scanner.fail(`"${foreign}" is not an operator here.`, `Did you mean "${ours}"?`);
    }
    return operator === undefined ? first : { kind: operator[1], operands };
  }

  #type(): void {
    const { scanner } = this;
    const { members } = this.#declare((name) => name);
    if (!scanner.accept("{")) return;
    while (!scanner.accept("}")) {
      if (scanner.accept("relation")) members.push(this.#relation((name) => name));
      else if (scanner.accept("permission")) members.push(this.#permission());
      else if (!scanner.accept(";") && !scanner.accept(",")) scanner.failExpecting(["relation", "permission", "}"]);
    }
  }

  #entity(): void {
    const { scanner } = this;
    const lowerCase = (name: string) => name.toLowerCase();
    const { members } = this.#declare(lowerCase);
    if (!scanner.accept("{")) return;
    while (!scanner.accept("}")) {
      if (scanner.accept("relations")) this.#block(() => members.push(this.#relation(lowerCase)));
      else if (scanner.accept("permissions")) this.#block(() => members.push(this.#permission()));
      else if (!scanner.accept(";") && !scanner.accept(",")) scanner.failExpecting(["relations", "permissions", "}"]);
    }
  }

  #declare(rename: (name: string) => string): DraftType {
    const place = this.scanner.place;
    const name = rename(this.scanner.name("the name of the type", TYPE_NAME));
    const type = this.draft.place({ name, members: [] }, place);
    this.draft.types.push(type);
    return type;
  }

  #block(item: () => void): void {
    const { scanner } = this;
    scanner.expect("{");
    while (!scanner.accept("}")) {
      if (!scanner.accept(",") && !scanner.accept(";")) item();
    }
  }

  /** With `= rule`, the relation's own name in the rule stands for what is written to it. */
  #relation(rename: (name: string) => string): Member {
    const { scanner, draft } = this;
    const place = scanner.place;
    const name = scanner.name("the name of a relation");
    scanner.expect(":");
    const subjects = this.subjects("|", rename);
    const stored = (term: Rule): Rule => (term.kind === "member" && term.name === name ? { kind: "stored" } : term);
    const rule: Rule = scanner.accept("=") ? draft.mapTerms(this.rule(), stored) : { kind: "stored" };
    return draft.place({ name, subjects, rule }, place);
  }

  #permission(): Member {
    const { scanner } = this;
    const place = scanner.place;
    const name = scanner.name("the name of a permission");
    if (!scanner.accept(":")) scanner.expect("=");
    return this.draft.place({ name, subjects: [], rule: this.rule() }, place);
  }
}

/** A subject type that is only named is a plain leaf, unless it is a declared type in another case. */
function declareLeafTypes(draft: Draft): void {
  const known = new Set(draft.types.map(({ name }) => name));
  const byLowerCase = new Map([...known].map((name) => [name.toLowerCase(), name]));
  for (const subject of draft.types.flatMap(({ members }) => members.flatMap(({ subjects }) => subjects))) {
    if (known.has(subject.type) || subject.relation !== undefined) continue;
    const place = draft.places.get(subject) ?? START;
    const meant = byLowerCase.get(subject.type.toLowerCase());
    if (meant !== undefined) {
      const message = `There is no type "${subject.type}".`;
      throw new SchemaError([{ ...place, message, suggestion: `Did you mean "${meant}"?` }]);
    }
    known.add(subject.type);
    draft.types.push(draft.place({ name: subject.type, members: [] }, place));
  }
}
