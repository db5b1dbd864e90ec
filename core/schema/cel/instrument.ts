import type { ASTNode } from "@marcbachmann/cel-js";
import { DROPPED_KEYS, droppedKey, type GUARDS } from "./guards.js";

/** Begins the names of the functions that only instrumented source may call. */
export const INTERNAL = "tallystick_";

export const CALENDAR_METHODS = [
  "getDate",
  "getDayOfMonth",
  "getDayOfWeek",
  "getDayOfYear",
  "getFullYear",
  "getHours",
  "getMinutes",
  "getMonth",
  "getSeconds",
] as const;

/** Far below what any stack holds, so that no machine accepts an expression that another cannot run. */
export const MAX_EXPRESSION_DEPTH = 100;

const LOOPS = new Set(["all", "exists", "exists_one", "filter", "map"]);
/** These can take the product of their operands' lengths. */
const SEARCHES = new Set(["contains", "indexOf", "lastIndexOf", "split"]);

const REPLACED_FUNCTIONS = new Set(["duration", "string", "timestamp"]);
const REPLACED_METHODS = new Set(["join", "lowerAscii", "matches", "string", "upperAscii"]);
const CONVERSION_GUARDS = new Map<string, keyof typeof GUARDS>([
  ["int", "integer"],
  ["uint", "integer"],
  ["double", "decimal"],
]);

export interface Instrumented {
  readonly source: string;
  readonly identifiers: ReadonlySet<string>;
  /** Regular expressions written as literals. */
  readonly patterns: readonly string[];
  readonly functions: ReadonlySet<string>;
}

/**
 * Rewrites an expression so that it pays for each loop turn and each value that it reads. Calls whose library versions
 * can backtrack, or differ between machines, go to versions of ours, and guards stand where it is lax.
 */
export function instrument(root: ASTNode): Instrumented {
  const identifiers = new Set<string>();
  const functions = new Set<string>();
  const patterns: string[] = [];
  let nodes = 0;
  let depth = 0;

  const paid = (node: ASTNode, meter = "read") => `${INTERNAL}${meter}(${print(node)})`;

  function turn(node: ASTNode): string {
    const before = nodes;
    const body = print(node);
    return `${INTERNAL}turn(${body}, ${nodes - before})`;
  }

  function call(name: string, operands: ASTNode[]): string {
    functions.add(name);
    if (name === "has") return `has(${operands.map(print).join(", ")})`;
    const list = operands.map((operand) => paid(operand)).join(", ");
    const guard = CONVERSION_GUARDS.get(name);
    if (guard !== undefined) return guarded("result", `${name}(${guarded(guard, list)})`);
    return `${REPLACED_FUNCTIONS.has(name) ? INTERNAL : ""}${name}(${list})`;
  }

  function entry([key, value]: [ASTNode, ASTNode]): string {
    if (key.op === "value" && DROPPED_KEYS.includes(key.args)) throw droppedKey(key.args);
    return `${guarded("key", paid(key))}: ${print(value)}`;
  }

  function method(name: string, receiver: ASTNode, operands: ASTNode[]): string {
    functions.add(name);
    const [first, ...rest] = operands;
    if (first !== undefined && (LOOPS.has(name) || name === "bind")) {
      const range = name === "bind" ? print(receiver) : paid(receiver);
      return `${range}.${name}(${[print(first), ...rest.map(turn)].join(", ")})`;
    }
    if (name === "matches" && first?.op === "value" && typeof first.args === "string") patterns.push(first.args);
    const calendar =
      CALENDAR_METHODS.some((known) => known === name) && (first !== undefined || name === "getDayOfYear");
    const prefix = calendar || REPLACED_METHODS.has(name) ? INTERNAL : "";
    const meter = SEARCHES.has(name) ? "search" : "read";
    return `${paid(receiver, meter)}.${prefix}${name}(${operands.map((operand) => paid(operand, meter)).join(", ")})`;
  }

  function print(node: ASTNode): string {
    nodes++;
    if (++depth > MAX_EXPRESSION_DEPTH) throw tooDeep();
    const source = printNode(node);
    depth--;
    return source;
  }

  function printNode(node: ASTNode): string {
    switch (node.op) {
      case "value":
        return node.input.slice(node.start, node.end);
      case "id":
        identifiers.add(node.args);
        return node.args;
      case ".":
      case ".?":
        return `${print(node.args[0])}${node.op}${node.args[1]}`;
      case "[]":
      case "[?]":
        return `${print(node.args[0])}${node.op.slice(0, -1)}${paid(node.args[1])}]`;
      case "call":
        return call(...node.args);
      case "rcall":
        return method(...node.args);
      case "list":
        return `[${node.args.map(print).join(", ")}]`;
      case "map":
        return `{${node.args.map(entry).join(", ")}}`;
      case "?:":
        return `(${print(node.args[0])} ? ${print(node.args[1])} : ${print(node.args[2])})`;
      case "!_":
        return `(!${print(node.args)})`;
      case "-_":
        return guarded("result", `-${print(node.args)}`);
      case "+":
      case "-":
      case "/":
        return guarded("result", node.args.map((operand) => guarded("addend", paid(operand))).join(` ${node.op} `));
      case "||":
      case "&&":
        return `(${print(node.args[0])} ${node.op} ${print(node.args[1])})`;
      default:
        return `(${paid(node.args[0])} ${node.op} ${paid(node.args[1])})`;
    }
  }

  return { source: print(root), identifiers, patterns, functions };
}

function guarded(guard: keyof typeof GUARDS, source: string): string {
  return `${INTERNAL}${guard}(${source})`;
}

export function tooDeep(): Error {
  return new Error(`an expression may nest ${MAX_EXPRESSION_DEPTH} levels deep; use "in" for a long chain of "||"`);
}
