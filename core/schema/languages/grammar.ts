import type { Draft } from "../draft.js";
import {
  type AllowedSubject,
  MAX_NESTING,
  type Parameter,
  type ParameterType,
  type Rule,
  SCALAR_TYPES,
} from "../model.js";
import { quote, remedyFor } from "../suggest.js";
import type { Scanner } from "./scanner.js";

export const TYPE_NAME = /\w(?:[\w.-]|\/(?![/*]))*/y;

/** The parts that `.ipl`, `.zed` and `.fga` write alike. */
export abstract class Grammar {
  protected readonly memberName = /\w+/y;
  #nesting = 0;

  constructor(
    protected readonly scanner: Scanner,
    protected readonly draft: Draft,
  ) {}

  protected abstract rule(): Rule;

  /** `user | user:* | group#member with office_hours and expiration` */
  protected subjects(separator: string, rename = (type: string) => type): AllowedSubject[] {
    const subjects: AllowedSubject[] = [];
    do subjects.push(this.#subject(rename));
    while (this.scanner.accept(separator));
    return subjects;
  }

  /** A name, an arrow, `nil`, `self`, or a rule in parentheses. */
  protected operand(selfIsKeyword: boolean): Rule {
    const { scanner, draft } = this;
    const place = scanner.place;
    if (scanner.accept("(")) return this.parenthesized();
    if (scanner.accept("nil")) return { kind: "nobody" };
    if (selfIsKeyword && scanner.accept("self")) return { kind: "self" };
    const name = scanner.name("a relation or a permission");
    if (!scanner.accept("->") && !scanner.accept(".")) return draft.place({ kind: "member", name }, place);
    let target = scanner.name("a relation or a permission");
    const all = target === "all" && scanner.sees("(");
    if ((all || target === "any") && scanner.accept("(")) {
      target = scanner.name("a relation or a permission");
      scanner.expect(")");
    }
    if (scanner.sees("->") || (scanner.sees(".") && !scanner.sees("..."))) {
      scanner.fail("Arrows cannot be chained.", "Define a permission on the type in the middle.");
    }
    return draft.place({ kind: "arrow", relation: name, target, all }, place);
  }

  /** After its "(". */
  protected parenthesized(): Rule {
    const rule = this.#nested(() => this.rule());
    this.scanner.expect(")");
    return rule;
  }

  /** After its keyword: `office_hours(hour: int) { hour >= 9 }`. The colons are optional. */
  protected condition(): void {
    const { scanner, draft } = this;
    const place = scanner.place;
    const name = scanner.name("the name of the condition", TYPE_NAME);
    const parameters: Parameter[] = [];
    scanner.expect("(");
    while (!scanner.accept(")")) {
      const parameterPlace = scanner.place;
      const parameterName = scanner.name("a parameter");
      scanner.accept(":");
      parameters.push(draft.place({ name: parameterName, type: this.#parameterType() }, parameterPlace));
      if (!scanner.accept(",") && !scanner.sees(")")) scanner.failExpecting([",", ")"]);
    }
    const expression = scanner.expression();
    const condition = draft.place({ name, parameters, expression: expression.text }, place);
    draft.conditions.push(condition);
    draft.expressionPlaces.set(condition, expression.place);
  }

  #subject(rename: (type: string) => string): AllowedSubject {
    const { scanner } = this;
    const place = scanner.place;
    const type = rename(scanner.name("a type", TYPE_NAME));
    const wildcard = scanner.accept(":");
    if (wildcard) scanner.expect("*");
    const named = scanner.peek(/#[\w`.]/y) !== undefined && scanner.accept("#") && !scanner.accept("...");
    const relation = named ? scanner.name("a relation", this.memberName) : undefined;
    let condition: string | undefined;
    let mustExpire = false;
    if (scanner.accept("with")) {
      mustExpire = scanner.peek(TYPE_NAME) === "expiration" && scanner.accept("expiration");
      if (!mustExpire) condition = scanner.name("a condition", TYPE_NAME);
      if (!mustExpire && scanner.accept("and")) {
        scanner.expect("expiration");
        mustExpire = true;
      }
    }
    return this.draft.place({ type, relation, wildcard, condition, mustExpire }, place);
  }

  #parameterType(): ParameterType {
    const { scanner } = this;
    const place = scanner.place;
    const name = scanner.name("the type of the parameter");
    if (name === "list" || name === "map") {
      if (!scanner.accept("<")) return { kind: name, of: { kind: "any" } };
      let of = this.#nested(() => this.#parameterType());
      if (name === "map" && of.kind === "string" && scanner.accept(",")) of = this.#nested(() => this.#parameterType());
      scanner.expect(">");
      return { kind: name, of };
    }
    const kind = SCALAR_TYPES.find((known) => known === name);
    if (kind !== undefined) return { kind };
    return scanner.fail(
      `There is no parameter type ${quote(name)}.`,
      remedyFor(name, [...SCALAR_TYPES, "list", "map"]),
      place,
    );
  }

  #nested<Result>(read: () => Result): Result {
    if (++this.#nesting > MAX_NESTING) {
      this.scanner.fail(`This may nest ${MAX_NESTING} levels deep.`, "Name a part of it.");
    }
    const result = read();
    this.#nesting--;
    return result;
  }
}
