import type { Undecided } from "../schema/cel/program.js";
import type { ObjectKey } from "./facts.js";
import type { Node } from "./graph.js";

/** True, false, or what is left to find out. */
export type Truth = boolean | Formula;

export type Formula =
  | Goal
  | Doubt
  | { readonly kind: "any" | "every"; readonly parts: readonly Formula[] }
  | { readonly kind: "not"; readonly part: Formula };

/** Whether the subject has one relation or permission on one object. */
export interface Goal {
  readonly kind: "goal";
  readonly node: Node;
  readonly key: ObjectKey;
  started: boolean;
  /** Undefined while it is being evaluated, and while it is put off for lying too deep. */
  truth: Truth | undefined;
}

/** A condition that is neither true nor false. */
export interface Doubt {
  readonly kind: "doubt";
  readonly reason: Undecided;
}

/** Joins the undecided parts of a union (`any`) or an intersection (`every`) whose other parts did not decide it. */
export function join(kind: "any" | "every", parts: readonly Formula[] | undefined): Truth {
  if (parts === undefined) return kind === "every";
  return parts.length > 1 ? { kind, parts } : (parts[0] ?? kind === "every");
}

export function both(left: true | Formula, right: Truth): Truth {
  if (left === true || right === false) return right;
  return right === true ? left : { kind: "every", parts: [left, right] };
}

export function not(truth: Truth): Truth {
  return typeof truth === "boolean" ? !truth : { kind: "not", part: truth };
}

/** Most checks have nothing undecided, and so never make the array. */
export function including(parts: Formula[] | undefined, part: Formula): Formula[] {
  if (parts === undefined) return [part];
  parts.push(part);
  return parts;
}

export function partsOf(formula: Formula): readonly Formula[] {
  switch (formula.kind) {
    case "doubt":
      return [];
    case "goal":
      return typeof formula.truth === "object" ? [formula.truth] : [];
    case "not":
      return [formula.part];
    default:
      return formula.parts;
  }
}
