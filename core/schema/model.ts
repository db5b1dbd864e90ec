/** A compiled schema. Treat it as frozen: the evaluator caches what it derives from one. */
export interface Schema {
  /** Every type, including those that are only named as a subject. */
  readonly types: ReadonlyMap<string, TypeDefinition>;
  readonly conditions: ReadonlyMap<string, Condition>;
}

/** What a vault has until one is deployed. */
export const EMPTY_SCHEMA: Schema = { types: new Map(), conditions: new Map() };

export interface TypeDefinition {
  readonly name: string;
  readonly members: ReadonlyMap<string, Member>;
}

/** A relation or a permission. */
export interface Member {
  readonly name: string;
  /** What may be written to it. A permission has none. */
  readonly subjects: readonly AllowedSubject[];
  readonly rule: Rule;
}

export interface AllowedSubject {
  readonly type: string;
  /** Set for a userset, as in `group#member`. */
  readonly relation?: string | undefined;
  readonly wildcard: boolean;
  /** The condition that the relationship must name; without one, it must name none. */
  readonly condition?: string | undefined;
  /** Any relationship may expire; these must. */
  readonly mustExpire: boolean;
}

export type Operator = "union" | "intersection" | "exclusion";

export type Rule =
  /** The relationships written to the member whose rule this is. */
  | { readonly kind: "stored" }
  | { readonly kind: "nobody" }
  /** The resource itself. */
  | { readonly kind: "self" }
  | { readonly kind: "member"; readonly name: string }
  | Arrow
  /** An exclusion is its first operand without each of the others. */
  | { readonly kind: Operator; readonly operands: readonly Rule[] };

/** `target` on any object written to `relation`, or with `all`, on every one and at least one. */
export interface Arrow {
  readonly kind: "arrow";
  readonly relation: string;
  readonly target: string;
  readonly all: boolean;
}

export interface Condition {
  readonly name: string;
  readonly parameters: readonly Parameter[];
  /** CEL source. */
  readonly expression: string;
}

export interface Parameter {
  readonly name: string;
  readonly type: ParameterType;
}

export const SCALAR_TYPES = [
  "any",
  "bool",
  "bytes",
  "double",
  "duration",
  "int",
  "ipaddress",
  "string",
  "timestamp",
  "uint",
] as const;

export type ParameterType =
  { readonly kind: (typeof SCALAR_TYPES)[number] } | { readonly kind: "list" | "map"; readonly of: ParameterType };

/** How deeply rules, and the types of parameters, may nest. */
export const MAX_NESTING = 20;

export function memberOf(schema: Schema, type: string, name: string): Member | undefined {
  return schema.types.get(type)?.members.get(name);
}

export interface Term {
  readonly term: Rule;
  /** It stands on the right of an exclusion. */
  readonly excluded: boolean;
  /** Whoever it holds for has the whole rule. */
  readonly sufficient: boolean;
}

/** The parts of a rule that are not operators. */
export function* termsOf(rule: Rule, excluded = false, sufficient = true): Generator<Term> {
  if (!("operands" in rule)) {
    yield { term: rule, excluded, sufficient };
    return;
  }
  for (const [position, operand] of rule.operands.entries()) {
    const subtracted = rule.kind === "exclusion" && position > 0;
    yield* termsOf(operand, excluded || subtracted, sufficient && rule.kind === "union");
  }
}
