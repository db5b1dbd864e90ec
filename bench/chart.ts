import { compare, formatFigure, type Results } from "./targets.js";

const WIDTH = 760;
const BARS_LEFT = 190;
const LONGEST_BAR = 410;
const GROUP_HEIGHT = 56;
const TOP = 48;
const NAMES: Record<string, string> = { spicedb: "SpiceDB", openfga: "OpenFGA", etcd: "etcd" };

/** An SVG of our throughput beside the best peer's. Each pair of bars has its own scale. */
export function drawChart(results: Results): string {
  const pairs = compare(results).flatMap((pair) => {
    const peer = NAMES[pair.rival.split(" ")[0] ?? ""];
    return pair.figure === "perSecond" && peer !== undefined ? [{ ...pair, peer }] : [];
  });
  const groups = pairs.map(({ label, ours, theirs, peer }, index) => {
    const top = TOP + index * GROUP_HEIGHT;
    const bar = (value: number, name: string, y: number, colour: string) => {
      const length = Math.max(1, Math.round((LONGEST_BAR * value) / Math.max(ours, theirs)));
      const shape = `<rect x="${BARS_LEFT}" y="${y}" width="${length}" height="18" fill="${colour}"/>`;
      return `${shape}<text x="${BARS_LEFT + length + 6}" y="${y + 14}">${formatFigure(value)} ${name}</text>`;
    };
    const title = `<text x="16" y="${top + 24}">${label}</text>`;
    return title + bar(ours, "Tallystick", top, "#1f6feb") + bar(theirs, peer, top + 21, "#9aa4af");
  });
  const height = TOP + pairs.length * GROUP_HEIGHT;
  const heading = "Operations a second, beside the peer of each target (each pair has its own scale)";
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="13">`,
    `<title>${heading}</title>`,
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    `<text x="16" y="26" font-weight="bold">${heading}</text>`,
    ...groups,
    "</svg>\n",
  ].join("\n");
}
