import { compare, formatFigure, type Results } from "./targets.js";

const COLUMNS = {
  perSecond: "a second",
  p50Ms: "median ms",
  p99Ms: "99th ms",
  memoryMb: "memory MB",
  diskMb: "disk MB",
  replyBytes: "reply B",
  serverCpuUs: "server µs",
  clientCpuUs: "client µs",
};

/** Every figure, then the targets. */
export function formatReport(results: Results): string {
  const figures = Object.entries(results).map(([name, row]) => {
    const others = Object.entries(row).filter(([key, value]) => !(key in COLUMNS) && value !== undefined);
    const rest = others.map(([key, value]) => `${key} ${formatFigure(value)}`).join("; ");
    return [name, ...Object.keys(COLUMNS).map((key) => formatFigure(row[key])), rest];
  });
  const targets = compare(results).map(({ label, figure, ours, rival, theirs, measuredTimes, times }) => [
    `${label} (${COLUMNS[figure]})`,
    ...[ours, theirs, measuredTimes, times].map(formatFigure),
    `${measuredTimes >= times ? "met" : "MISSED"}, against ${rival}`,
  ]);
  const tables = [formatTable([["", ...Object.values(COLUMNS), ""], ...figures])];
  if (targets.length > 0) tables.push(formatTable([["", "ours", "theirs", "times better", "target", ""], ...targets]));
  return tables.join("\n\n");
}

/** The first and last columns are words, and the others numbers. */
function formatTable(rows: string[][]): string {
  const width = (column: number) => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  const lines = rows.map((row) =>
    row.map((cell, column) => {
      return column === 0 || column === row.length - 1 ? cell.padEnd(width(column)) : cell.padStart(width(column));
    }),
  );
  return lines.map((cells) => cells.join("  ").trimEnd()).join("\n");
}
