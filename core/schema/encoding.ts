import { LIMITS } from "../limits.js";
import { Reader, Writer } from "../merkle/encoding.js";
import { Draft } from "./draft.js";
import { link } from "./link.js";
import { type AllowedSubject, MAX_NESTING, type ParameterType, type Rule, SCALAR_TYPES, type Schema } from "./model.js";
import { SchemaError } from "./problems.js";

/** Fixes what a compiled schema means, CEL and the order of reads included. docs/semantics.md specifies it. */
const SEMANTICS_VERSION = 1;

// A tag is a position in one of these lists, so they may only grow at the end.
const RULE_TAGS = ["stored", "nobody", "self", "member", "arrow", "all", "union", "intersection", "exclusion"] as const;
const TYPE_TAGS = ["list", "map", ...SCALAR_TYPES] as const;
const FLAGS = { userset: 1, wildcard: 2, condition: 4, mustExpire: 8 };

/** The bytes that a vault's state commits to. Spelling, comments and the order of declarations leave no trace. */
export function encodeSchema(schema: Schema): Uint8Array {
  const writer = new SchemaWriter();
  writer.byte(SEMANTICS_VERSION);
  writer.list(byName(schema.types), (type) => {
    writer.name(type.name);
    writer.list(byName(type.members), (member) => {
      writer.name(member.name);
      writer.list(member.subjects, (subject) => writer.subject(subject));
      writer.rule(member.rule);
    });
  });
  writer.list(byName(schema.conditions), (condition) => {
    writer.name(condition.name);
    writer.list(condition.parameters, (parameter) => {
      writer.name(parameter.name);
      writer.parameterType(parameter.type);
    });
    writer.text(condition.expression);
  });
  return writer.toBytes();
}

/** Reads untrusted bytes. Anything that `encodeSchema` would not have written is a ProofInvalid. */
export function decodeSchema(bytes: Uint8Array): Schema {
  const reader = new SchemaReader(bytes, "compiled schema");
  if (bytes.length > LIMITS.schemaBytes) throw reader.malformed("it is too large");
  reader.version(SEMANTICS_VERSION);
  const draft = new Draft();
  const member = () => ({ name: reader.name(), subjects: reader.list(() => reader.subject()), rule: reader.rule(0) });
  const parameter = () => ({ name: reader.name(), type: reader.parameterType(0) });
  reader.list(() => draft.types.push({ name: reader.name(), members: reader.list(member) }));
  reader.list(() =>
    draft.conditions.push({ name: reader.name(), parameters: reader.list(parameter), expression: reader.text() }),
  );
  reader.end();
  try {
    const schema = link(draft);
    const canonical = encodeSchema(schema);
    if (canonical.length === bytes.length && canonical.every((byte, offset) => byte === bytes[offset])) return schema;
  } catch (thrown) {
    throw thrown instanceof SchemaError ? reader.malformed("its names do not fit together") : thrown;
  }
  throw reader.malformed("it is not in canonical form");
}

function byName<Named>(items: ReadonlyMap<string, Named>): Named[] {
  return [...items].sort(([left], [right]) => (left < right ? -1 : 1)).map(([, item]) => item);
}

class SchemaWriter extends Writer {
  readonly #names = new Map<string, number>();

  list<Item>(items: readonly Item[], write: (item: Item) => void): void {
    this.number(items.length);
    for (const item of items) write(item);
  }

  /** A name is spelled out once, and is a number from then on. */
  name(name: string): void {
    const known = this.#names.get(name);
    this.number(known ?? 0);
    if (known !== undefined) return;
    this.text(name);
    this.#names.set(name, this.#names.size + 1);
  }

  subject({ type, relation, wildcard, condition, mustExpire }: AllowedSubject): void {
    this.byte(
      (relation === undefined ? 0 : FLAGS.userset) |
        (wildcard ? FLAGS.wildcard : 0) |
        (condition === undefined ? 0 : FLAGS.condition) |
        (mustExpire ? FLAGS.mustExpire : 0),
    );
    for (const name of [type, relation, condition]) if (name !== undefined) this.name(name);
  }

  rule(rule: Rule): void {
    this.byte(RULE_TAGS.indexOf(rule.kind === "arrow" && rule.all ? "all" : rule.kind));
    if (rule.kind === "member") this.name(rule.name);
    if (rule.kind === "arrow") for (const name of [rule.relation, rule.target]) this.name(name);
    if ("operands" in rule) this.list(rule.operands, (operand) => this.rule(operand));
  }

  parameterType(type: ParameterType): void {
    this.byte(TYPE_TAGS.indexOf(type.kind));
    if ("of" in type) this.parameterType(type.of);
  }
}

class SchemaReader extends Reader {
  readonly #names: string[] = [];

  name(): string {
    const number = this.number() || this.#names.push(this.text());
    const name = this.#names[number - 1];
    if (name === undefined || name.length > LIMITS.nameBytes) throw this.malformed("a name is unknown or too long");
    return name;
  }

  subject(): AllowedSubject {
    const flags = this.byte();
    return {
      type: this.name(),
      relation: flags & FLAGS.userset ? this.name() : undefined,
      wildcard: (flags & FLAGS.wildcard) !== 0,
      condition: flags & FLAGS.condition ? this.name() : undefined,
      mustExpire: (flags & FLAGS.mustExpire) !== 0,
    };
  }

  rule(depth: number): Rule {
    const kind = this.#tag(RULE_TAGS, depth);
    switch (kind) {
      case "stored":
      case "nobody":
      case "self":
        return { kind };
      case "member":
        return { kind, name: this.name() };
      case "arrow":
      case "all":
        return { kind: "arrow", relation: this.name(), target: this.name(), all: kind === "all" };
      default: {
        const operands = this.list(() => this.rule(depth + 1));
        if (operands.length < 2) throw this.malformed("an operator has fewer than two operands");
        return { kind, operands };
      }
    }
  }

  parameterType(depth: number): ParameterType {
    const kind = this.#tag(TYPE_TAGS, depth);
    return kind === "list" || kind === "map" ? { kind, of: this.parameterType(depth + 1) } : { kind };
  }

  #tag<Tag>(tags: readonly Tag[], depth: number): Tag {
    const tag = tags[this.byte()];
    if (tag === undefined || depth > MAX_NESTING + 1) throw this.malformed("a tag is unknown or nests too deeply");
    return tag;
  }
}
