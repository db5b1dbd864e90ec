import { once } from "node:events";

const PROGRESS_INTERVAL_MS = 100;

/** Text from a file or a server must not be able to drive the terminal. */
function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]/gu, (control) => `\\u${control.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

export function print(text: string): void {
  process.stdout.write(`${printable(text)}\n`);
}

export function printJson(value: unknown): void {
  print(JSON.stringify(value));
}

/** Writes exactly this, and waits while the reader is behind. */
export async function emit(data: string | Uint8Array): Promise<void> {
  if (!process.stdout.write(data)) await once(process.stdout, "drain");
}

/** For people. It goes to standard error, so that it stays out of pipes. */
export function note(text: string): void {
  process.stderr.write(`${process.stderr.isTTY ? "\r\x1b[K" : ""}${printable(text)}\n`);
}

/** The result of a command: `value` under `--json`, and otherwise the text. */
export function report(
  options: { json?: boolean | undefined },
  value: unknown,
  text: string | readonly string[],
): void {
  if (options.json) printJson(value);
  else for (const line of [text].flat()) print(line);
}

export function table(
  headings: readonly string[],
  rows: readonly (readonly (string | number | undefined)[])[],
): string[] {
  const cells = [headings, ...rows].map((row) => row.map((cell) => String(cell ?? "") || "-"));
  const widths = headings.map((_, column) =>
    cells.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0),
  );
  const padded = cells.map((row) => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)));
  return padded.map((row) => row.join("  ").trimEnd());
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** Shows one changing line while `work` runs, if standard error is a terminal. */
export async function withProgress<Result>(work: (show: (text: string) => void) => Promise<Result>): Promise<Result> {
  let shownMs = Number.NEGATIVE_INFINITY;
  const show = (text: string) => {
    if (!process.stderr.isTTY || performance.now() - shownMs < PROGRESS_INTERVAL_MS) return;
    shownMs = performance.now();
    process.stderr.write(`\r\x1b[K${printable(text)}`);
  };
  try {
    return await work(show);
  } finally {
    if (Number.isFinite(shownMs)) process.stderr.write("\r\x1b[K");
  }
}
