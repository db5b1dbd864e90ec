import { LIMITS } from "../limits.js";
import type { Draft, DraftType } from "./draft.js";
import {
  type AllowedSubject,
  type Arrow,
  type Condition,
  MAX_NESTING,
  type Member,
  type Rule,
  type Schema,
  type TypeDefinition,
  termsOf,
} from "./model.js";
import { MAX_PROBLEMS, SchemaError, type SchemaProblem, START } from "./problems.js";
import { isName } from "./reference.js";
import { quote, remedyFor } from "./suggest.js";

const MAX_SUBJECTS_PER_RELATION = 256;
const MAX_CONDITIONS = 500;
/** Each arrow counts once for each kind of subject that its relation accepts. */
const MAX_ARROW_TARGETS = 100_000;

/** Checks that every name in a draft refers to something that fits. Throws SchemaError with all that do not. */
export function link(draft: Draft): Schema {
  return new Linker(draft).link();
}

class Linker {
  readonly #problems: SchemaProblem[] = [];
  readonly #types = new Map<string, TypeDefinition>();
  readonly #conditions = new Map<string, Condition>();
  #arrowTargets = 0;

  constructor(private readonly draft: Draft) {}

  link(): Schema {
    for (const type of this.draft.types) this.#declareType(type);
    for (const condition of this.draft.conditions) this.#declareCondition(condition);
    for (const type of this.#types.values()) {
      for (const member of type.members.values()) this.#checkMember(type, member);
      this.#checkAliases(type);
    }
    if (this.#problems.length > 0) throw this.#error();
    return { types: this.#types, conditions: this.#conditions };
  }

  #declareType(type: DraftType): void {
    const members = new Map<string, Member>();
    for (const member of type.members) this.#declare(members, member, member, "relation or permission");
    this.#declare(this.#types, { name: type.name, members }, type, "type");
  }

  #declareCondition(condition: Condition): void {
    this.#declare(this.#conditions, condition, condition, "condition");
    const parameters = new Map<string, { name: string }>();
    for (const parameter of condition.parameters) {
      this.#declare(parameters, parameter, parameter, "parameter");
      if (!/^[A-Za-z_]\w*$/.test(parameter.name)) this.#report(parameter, `CEL cannot name ${quote(parameter.name)}.`);
    }
    if (this.#conditions.size === MAX_CONDITIONS + 1) {
      this.#report(condition, `A schema may have ${MAX_CONDITIONS} conditions.`);
    }
  }

  #declare<Named extends { name: string }>(known: Map<string, Named>, named: Named, part: object, role: string): void {
    if (!isName(named.name)) {
      const remedy = `Use up to ${LIMITS.nameBytes} letters, digits and underscores.`;
      this.#report(part, `${quote(named.name)} is not a valid name for a ${role}.`, remedy);
    }
    if (known.has(named.name)) this.#report(part, `The ${role} ${quote(named.name)} is declared twice.`, "Remove one.");
    else known.set(named.name, named);
  }

  #checkMember(type: TypeDefinition, member: Member): void {
    if (member.subjects.length > MAX_SUBJECTS_PER_RELATION) {
      this.#report(member, `A relation may accept ${MAX_SUBJECTS_PER_RELATION} kinds of subject.`);
      throw this.#error();
    }
    if (nestingOf(member.rule) > MAX_NESTING) this.#report(member, `A rule may nest ${MAX_NESTING} levels deep.`);
    for (const subject of member.subjects) this.#checkSubject(subject);
    const terms = [...termsOf(member.rule)].map(({ term }) => term);
    const stored = terms.filter(({ kind }) => kind === "stored").length;
    if (stored !== Math.min(member.subjects.length, 1)) {
      const remedy = `Name "${member.name}" once in its own rule, and say which subjects it accepts.`;
      this.#report(member, `The rule of "${member.name}" does not fit the relationships written to it.`, remedy);
    }
    for (const term of terms) {
      if (term.kind === "arrow") this.#checkArrow(type, term);
      if (term.kind !== "member") continue;
      if (term.name === member.name) this.#report(term, `"${member.name}" is defined by itself.`, "Remove it here.");
      else this.#findMember(type, term.name, term);
    }
  }

  #checkSubject(subject: AllowedSubject): void {
    const type = this.#types.get(subject.type);
    if (type === undefined) {
      this.#report(subject, `There is no type ${quote(subject.type)}.`, remedyFor(subject.type, this.#types.keys()));
    } else if (subject.relation !== undefined) {
      this.#findMember(type, subject.relation, subject);
      if (subject.wildcard) this.#report(subject, "A wildcard cannot have a relation.");
    }
    if (subject.condition !== undefined && !this.#conditions.has(subject.condition)) {
      const remedy = remedyFor(subject.condition, this.#conditions.keys());
      this.#report(subject, `There is no condition ${quote(subject.condition)}.`, remedy);
    }
  }

  #checkArrow(type: TypeDefinition, arrow: Arrow): void {
    const via = this.#findMember(type, arrow.relation, arrow);
    if (via === undefined) return;
    this.#arrowTargets += via.subjects.length;
    if (this.#arrowTargets > MAX_ARROW_TARGETS) {
      this.#report(arrow, `The arrows of a schema may lead to ${MAX_ARROW_TARGETS} types in all.`);
      throw this.#error();
    }
    if (via.rule.kind !== "stored") {
      this.#report(
        arrow,
        `An arrow cannot start from "${via.name}", which has a rule.`,
        "Start from a plain relation.",
      );
      return;
    }
    if (via.subjects.some(({ wildcard }) => wildcard)) {
      this.#report(arrow, `An arrow cannot start from "${via.name}", which accepts a wildcard.`);
    }
    if (via.subjects.some((subject) => this.#types.get(subject.type)?.members.has(arrow.target))) return;
    const reached = new Set(via.subjects.map((subject) => subject.type));
    const names = new Set([...reached].flatMap((name) => [...(this.#types.get(name)?.members.keys() ?? [])]));
    this.#report(
      arrow,
      `"${via.name}" leads to ${[...reached].join(" or ")}, which has no ${quote(arrow.target)}.`,
      names.size > 0 ? remedyFor(arrow.target, names) : "Check the spelling of that type, and declare it.",
    );
  }

  /** `a = b` with `b = a` can never hold. Longer rules may refer to each other. */
  #checkAliases({ members }: TypeDefinition): void {
    const walkedFrom = new Map<Member, Member>();
    for (const start of members.values()) {
      let member: Member | undefined = start;
      while (member !== undefined && !walkedFrom.has(member)) {
        walkedFrom.set(member, start);
        const rule: Rule = member.rule;
        member = rule.kind === "member" && rule.name !== member.name ? members.get(rule.name) : undefined;
      }
      if (member !== undefined && walkedFrom.get(member) === start) {
        this.#report(member, `"${member.name}" is defined by a cycle of names.`, "Base one of them on a relation.");
      }
    }
  }

  #findMember(type: TypeDefinition, name: string, part: object): Member | undefined {
    const member = type.members.get(name);
    if (member !== undefined) return member;
    const message = `The type "${type.name}" has no relation or permission ${quote(name)}.`;
    this.#report(part, message, remedyFor(name, type.members.keys()));
    return undefined;
  }

  #report(part: object, message: string, suggestion?: string): void {
    this.#problems.push({ ...(this.draft.places.get(part) ?? START), message, suggestion });
    if (this.#problems.length >= MAX_PROBLEMS) throw this.#error();
  }

  #error(): SchemaError {
    const inOrder = (left: SchemaProblem, right: SchemaProblem) => left.line - right.line || left.column - right.column;
    return new SchemaError(this.#problems.sort(inOrder));
  }
}

function nestingOf(rule: Rule): number {
  return "operands" in rule ? 1 + rule.operands.reduce((most, operand) => Math.max(most, nestingOf(operand)), 0) : 0;
}
