import { type Command, InvalidArgumentError, type Option } from "commander";
import { invalid, messageOf } from "../core/errors.js";
import { parseTime } from "../core/schema/time.js";

const UNIT_MS = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const SERVE_VARIABLES = ["TALLYSTICK_DATA", "TALLYSTICK_LISTEN", "TALLYSTICK_SOCKET"];

/** Lets flags stand before the command, and makes `serve` the command when there is none. */
export function commandFirst(program: Command, args: readonly string[], environment: NodeJS.ProcessEnv): string[] {
  const everyOption = (command: Command): Option[] => [...command.options, ...command.commands.flatMap(everyOption)];
  const takesValue = new Set(everyOption(program).flatMap((option) => (option.required ? [option.long] : [])));
  const names: string[] = [];
  const flags: string[] = [];
  const rest = [...args];
  for (let command: Command | undefined = program; command?.commands.length && rest.length > 0; ) {
    const word = rest[0] ?? "";
    if (word === "--") break;
    if (word.startsWith("-")) {
      flags.push(...rest.splice(0, takesValue.has(word) ? 2 : 1));
    } else {
      names.push(...rest.splice(0, 1));
      command = command.commands.find((child) => child.name() === word);
    }
  }
  const asksForHelp = flags.some((flag) => ["-h", "--help", "-V", "--version"].includes(flag));
  const configured = flags.length > 0 || SERVE_VARIABLES.some((variable) => environment[variable]);
  if (names.length === 0 && configured && !asksForHelp) names.push("serve");
  return [...names, ...flags, ...rest];
}

/** Not commander's own support: to that, TALLYSTICK_INSECURE=false would mean yes. */
export function applyEnvironment(command: Command, environment: NodeJS.ProcessEnv): void {
  for (const option of command.options) {
    const variable = `TALLYSTICK_${option.name().replaceAll("-", "_").toUpperCase()}`;
    const text = environment[variable];
    const key = option.attributeName();
    if (!text || command.getOptionValueSource(key) === "cli") continue;
    try {
      const value = option.required ? (option.parseArg?.(text, undefined) ?? text) : yesOrNo(text) !== option.negate;
      command.setOptionValueWithSource(key, value, "env");
    } catch (cause) {
      throw invalid(`${variable} is invalid. ${messageOf(cause)}`, { cause });
    }
  }
}

/** For a flag that a command cannot do without. Commander's own test would run before the variables are read. */
export function required<Value>(value: Value | undefined, flag: string): Value {
  if (value === undefined || value === "") throw invalid(`This command needs ${flag}.`);
  return value;
}

/** Destructive commands ask on a terminal, and otherwise need `--yes`. */
export async function confirm(yes: boolean | undefined, consequence: string): Promise<void> {
  if (yes) return;
  if (process.stdin.isTTY && process.stderr.isTTY) {
    const { createInterface } = await import("node:readline/promises");
    const terminal = createInterface({ input: process.stdin, output: process.stderr });
    const answer = await terminal.question(`${consequence} Go on? [y/N] `).finally(() => terminal.close());
    if (/^y(es)?$/i.test(answer.trim())) return;
  }
  throw invalid(`${consequence} Nothing was changed; pass --yes to confirm.`);
}

export function wholeNumber(least: number, most = 2 ** 31 - 1): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`);
  };
}

export function list(text: string): string[] {
  return text.split(/[\s,]+/).filter((item) => item !== "");
}

export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

export function when(text: string): number | string {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  if (parseTime(text) !== undefined) return text;
  throw new InvalidArgumentError("Give a height, or an RFC 3339 time with its zone, such as 2030-01-31T09:00:00Z.");
}

export function durationMs(text: string): number {
  const [, count, unit] = /^([1-9]\d{0,5})([smhd])$/.exec(text) ?? [];
  if (unit === undefined) throw new InvalidArgumentError("Give a duration such as 90s, 15m, 12h or 30d.");
  return Number(count) * UNIT_MS[unit as keyof typeof UNIT_MS];
}

function yesOrNo(text: string): boolean {
  if (/^(1|true|yes|on)$/i.test(text)) return true;
  if (/^(0|false|no|off)$/i.test(text)) return false;
  throw new InvalidArgumentError("Give true or false.");
}
