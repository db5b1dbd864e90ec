import type { AllowedSubject, Condition, Member, Operator, ParameterType, Rule, Schema } from "./model.js";

const SYMBOLS: Record<Operator, string> = { union: " | ", intersection: " & ", exclusion: " - " };
const BARE_NAME = /^[A-Za-z_]\w*$/;
const KEYWORDS = new Set(["nil", "self", "expiration"]);

/** The schema as `.ipl` text that compiles to the same thing. */
export function printSchema(schema: Schema): string {
  const types = [...schema.types.values()].map(({ name, members }) => {
    const lines = [...members.values()].map((member) => `  ${printMember(member)}\n`);
    return lines.length === 0 ? `type ${name} {}` : `type ${name} {\n${lines.join("")}}`;
  });
  return `${[...types, ...[...schema.conditions.values()].map(printCondition)].join("\n\n")}\n`;
}

/** `owner` is the member whose rule it is. */
export function printRule(rule: Rule, owner: string): string {
  switch (rule.kind) {
    case "stored":
      return printName(owner);
    case "nobody":
      return "nil";
    case "self":
      return "self";
    case "member":
      return printName(rule.name);
    case "arrow": {
      const target = printName(rule.target);
      return `${printName(rule.relation)}.${rule.all ? `all(${target})` : target}`;
    }
    default:
      return rule.operands
        .map((operand) => ("operands" in operand ? `(${printRule(operand, owner)})` : printRule(operand, owner)))
        .join(SYMBOLS[rule.kind]);
  }
}

export function printAllowedSubject({ type, relation, wildcard, condition, mustExpire }: AllowedSubject): string {
  let text = wildcard ? `${type}:*` : type;
  if (relation !== undefined) text += `#${printName(relation)}`;
  const traits = condition === undefined ? [] : [printName(condition)];
  if (mustExpire) traits.push("expiration");
  return traits.length === 0 ? text : `${text} with ${traits.join(" and ")}`;
}

function printParameterType(type: ParameterType): string {
  return "of" in type ? `${type.kind}<${printParameterType(type.of)}>` : type.kind;
}

export function printCondition({ name, parameters, expression }: Condition): string {
  const list = parameters.map((parameter) => `${parameter.name}: ${printParameterType(parameter.type)}`);
  return `condition ${printName(name)}(${list.join(", ")}) {\n  ${expression}\n}`;
}

function printMember({ name, subjects, rule }: Member): string {
  if (subjects.length === 0) return `permission ${printName(name)} = ${printRule(rule, name)}`;
  const relation = `relation ${printName(name)}: ${subjects.map(printAllowedSubject).join(" | ")}`;
  return rule.kind === "stored" ? relation : `${relation} = ${printRule(rule, name)}`;
}

function printName(name: string): string {
  return BARE_NAME.test(name) && !KEYWORDS.has(name) ? name : `\`${name}\``;
}
