import { type ASTNode, Environment } from "@marcbachmann/cel-js";
import { LRUCache } from "lru-cache";
import { RE2JS } from "re2js";
import { messageOf } from "../../errors.js";
import { Budget } from "./budget.js";
import { CALENDAR_FIELDS, wallClockIn } from "./calendar.js";
import { GUARDS, toText } from "./guards.js";
import { INTERNAL } from "./instrument.js";
import { IpAddress, toCelValue } from "./values.js";

export const TIMESTAMP = "google.protobuf.Timestamp";
export const DURATION = "google.protobuf.Duration";

const MAX_PATTERN_CHARACTERS = 512;
const MAX_EPOCH_SECONDS = 253_402_300_799n;
const SEARCH_PAIRS_PER_UNIT = 4096;
const PARSING_UNITS = 50;
const FAILURE_UNITS = 100;
const TIME_ZONE_UNITS = 1000;
const PATTERN_INSTRUCTION_UNITS = 10;

interface Checker {
  check(node: ASTNode, scope: unknown): unknown;
}
interface Runner {
  run(node: ASTNode, scope: unknown): unknown;
}

/** The library gives a function no state of its caller's, so the running evaluation leaves its budget here. */
let budget = new Budget();
let shared: Environment | undefined;
const patterns = new LRUCache<string, RE2JS>({ maxSize: 200_000, sizeCalculation: (pattern) => pattern.programSize() });

export function withBudget<Result>(given: Budget, evaluate: () => Result): Result {
  budget = given;
  return evaluate();
}

/** A new environment with our types and functions, and no variables. */
export function createEnvironment(): Environment {
  shared ??= buildEnvironment();
  return shared.clone();
}

export function compilePattern(source: string): RE2JS {
  if (source.length > MAX_PATTERN_CHARACTERS) {
    throw new Error(`a regular expression may have ${MAX_PATTERN_CHARACTERS} characters`);
  }
  const pattern = patterns.get(source) ?? RE2JS.compile(source);
  patterns.set(source, pattern);
  return pattern;
}

function buildEnvironment(): Environment {
  // Instrumenting an expression nests it more deeply than its author did.
  const limits = { maxDepth: 1000 };
  const environment = new Environment({ homogeneousAggregateLiterals: false, enableOptionalTypes: true, limits });
  registerMeters(environment);
  registerTimes(environment);
  environment.registerType("ipaddress", { ctor: IpAddress, fields: {} });
  for (const type of ["ipaddress", TIMESTAMP, DURATION]) environment.registerOperator(`${type} == null`, () => false);
  return environment
    .registerFunction("int(uint): int", (value: { value: bigint }) => toCelValue(`${value.value}`, { kind: "int" }))
    .registerFunction("matches(string, string): bool", matches)
    .registerFunction("ipaddress(string): ipaddress", (text: string) => parse(text, "ipaddress"))
    .registerOperator("ipaddress == ipaddress", (left: IpAddress, right: IpAddress) => `${left}` === `${right}`)
    .registerFunction("ipaddress.in_cidr(string): bool", (address: IpAddress, cidr: string) => {
      budget.spend(PARSING_UNITS);
      return address.isIn(cidr);
    })
    .registerFunction(`${INTERNAL}string(dyn): string`, toText)
    .registerFunction(`bytes.${INTERNAL}string(): string`, toText)
    .registerFunction(`string.${INTERNAL}lowerAscii(): string`, (text: string) =>
      text.replace(/[A-Z]+/g, (run) => run.toLowerCase()),
    )
    .registerFunction(`string.${INTERNAL}upperAscii(): string`, (text: string) =>
      text.replace(/[a-z]+/g, (run) => run.toUpperCase()),
    )
    .registerFunction("map.isSubtreeOf(map): bool", isSubtree)
    .registerFunction(`string.${INTERNAL}matches(string): bool`, matches)
    .registerFunction(`list<string>.${INTERNAL}join(): string`, (items: unknown[]) => join(items, ""))
    .registerFunction(`list<string>.${INTERNAL}join(string): string`, join);
}

function registerMeters(environment: Environment): void {
  const meter = (signature: string, charge: (run: () => unknown, units: number) => unknown) =>
    environment.registerFunction(`${INTERNAL}${signature}: dyn`, ({ args }: { args: [ASTNode, ASTNode?] }) => {
      const [operand, units] = args;
      return {
        async: false,
        typeCheck: (checker: Checker, _macro: unknown, scope: unknown) => checker.check(operand, scope),
        evaluate: (runner: Runner, _macro: unknown, scope: unknown) =>
          charge(() => runner.run(operand, scope), Number(units?.args)),
      };
    });
  for (const [name, guard] of Object.entries(GUARDS)) meter(`${name}(ast)`, (run) => guard(run()));
  meter("turn(ast, ast)", (run, units) => {
    budget.spend(units);
    return payForFailure(run);
  });
  meter("read(ast)", (run) => {
    const value = run();
    budget.spendOn(value);
    return value;
  });
  meter("search(ast)", (run) => {
    const value = run();
    budget.spend(Math.floor(budget.spendOn(value) ** 2 / SEARCH_PAIRS_PER_UNIT));
    return value;
  });
}

/** A loop goes on after an error, and making one costs far more than a comparison. */
function payForFailure(run: () => unknown): unknown {
  try {
    return run();
  } catch (thrown) {
    budget.spend(FAILURE_UNITS);
    throw thrown;
  }
}

function registerTimes(environment: Environment): void {
  environment
    .registerFunction(`${INTERNAL}duration(string): ${DURATION}`, (text: string) => parse(text, "duration"))
    .registerFunction(`${INTERNAL}timestamp(string): ${TIMESTAMP}`, (text: string) => parse(text, "timestamp"))
    .registerFunction(`${INTERNAL}timestamp(int): ${TIMESTAMP}`, (seconds: bigint) => {
      if (seconds < 0n || seconds > MAX_EPOCH_SECONDS) throw new Error("the timestamp is out of range");
      return new Date(Number(seconds) * 1000);
    })
    .registerFunction(`timestamp(${TIMESTAMP}): ${TIMESTAMP}`, (time: Date) => time)
    .registerFunction(`${INTERNAL}timestamp(${TIMESTAMP}): ${TIMESTAMP}`, (time: Date) => time)
    .registerFunction(`duration(${DURATION}): ${DURATION}`, (duration: unknown) => duration)
    .registerFunction(`${INTERNAL}duration(${DURATION}): ${DURATION}`, (duration: unknown) => duration)
    .registerFunction(`string(${TIMESTAMP}): string`, toText)
    .registerFunction(`string(${DURATION}): string`, toText)
    .registerFunction(`int(${TIMESTAMP}): int`, (time: Date) => BigInt(Math.floor(time.getTime() / 1000)))
    .registerFunction(`${TIMESTAMP}.${INTERNAL}getDayOfYear(): int`, (time: Date) =>
      BigInt(CALENDAR_FIELDS.getDayOfYear(time)),
    );
  for (const [name, field] of Object.entries(CALENDAR_FIELDS)) {
    environment.registerFunction(`${TIMESTAMP}.${INTERNAL}${name}(string): int`, (time: Date, zone: string) => {
      budget.spend(TIME_ZONE_UNITS);
      return BigInt(field(wallClockIn(zone, time)));
    });
  }
}

function parse(text: string, kind: "duration" | "ipaddress" | "timestamp"): unknown {
  budget.spend(PARSING_UNITS);
  try {
    return toCelValue(text, { kind });
  } catch (thrown) {
    throw new Error(`the argument of ${kind}() ${messageOf(thrown)}`);
  }
}

/** Compiling is charged whether or not the pattern was cached, since a verifier's cache differs from the server's. */
function matches(text: string, source: string): boolean {
  budget.spend(source.length * PATTERN_INSTRUCTION_UNITS);
  const pattern = compilePattern(source);
  budget.spend(pattern.programSize() * (PATTERN_INSTRUCTION_UNITS + Math.ceil(text.length / 4)));
  return pattern.matcher(text).find();
}

function join(items: unknown[], separator: string): string {
  if (items.some((item) => typeof item !== "string")) throw new Error("join() needs a list of strings");
  budget.spend(items.length * separator.length);
  return items.join(separator);
}

type CelMap = Map<unknown, unknown> | Record<string, unknown>;

/** SpiceDB's test that every entry of one map, however deep, is in another. */
function isSubtree(part: CelMap, whole: CelMap): boolean {
  const entries = asMap(whole);
  return [...(asMap(part) ?? [])].every(([key, value]) => {
    const other = entries?.get(key);
    const [inner, outer] = [asMap(value), asMap(other)];
    return inner !== undefined && outer !== undefined ? isSubtree(inner, outer) : isSame(value, other);
  });
}

function isSame(left: unknown, right: unknown): boolean {
  if (Array.isArray(left) && Array.isArray(right)) {
    return left.length === right.length && left.every((item, index) => isSame(item, right[index]));
  }
  const [first, second] = [asMap(left), asMap(right)];
  if (first !== undefined && second !== undefined) return first.size === second.size && isSubtree(first, second);
  return left === right;
}

function asMap(value: unknown): Map<unknown, unknown> | undefined {
  if (value instanceof Map) return value;
  const plain = typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype;
  return plain ? new Map(Object.entries(value)) : undefined;
}
