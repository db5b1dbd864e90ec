// `npm run bench`. docs/performance.md describes the method.
import { chmodSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { availableParallelism, cpus, loadavg, tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { Argument, Command, InvalidArgumentError } from "commander";
import { drawChart } from "./chart.js";
import { CLUSTER_SCENARIOS } from "./cluster/scenarios.js";
import type { Figures } from "./measure.js";
import * as oneNode from "./one-node.js";
import { measureAuthorizer, measureEtcd } from "./peers.js";
import { formatReport } from "./report.js";
import { medianOf } from "./rounds.js";
import type { Run } from "./run.js";
import type { Results } from "./targets.js";
import { measureThreeNodes } from "./three-nodes.js";

interface Flags {
  relationships: number;
  seconds: number;
  rounds: number;
  soakMinutes: number;
  work?: string;
  json?: string;
  chart?: string;
}

const SCENARIOS: Record<string, (run: Run) => Promise<void>> = {
  import: (run) => oneNode.measureImport(run),
  checks: oneNode.measureChecks,
  "three-nodes": measureThreeNodes,
  etcd: measureEtcd,
  openfga: (run) => measureAuthorizer(run, "openfga", scenariosOfRound.includes("import")),
  spicedb: (run) => measureAuthorizer(run, "spicedb", scenariosOfRound.includes("import")),
  proofs: oneNode.measureProofs,
  "under-writes": oneNode.measureChecksUnderWrites,
  tls: oneNode.measureTls,
  "import-large": oneNode.measureLargeImport,
  large: oneNode.measureLarge,
  soak: oneNode.measureSoak,
};
for (const [name, measure] of Object.entries(CLUSTER_SCENARIOS)) {
  SCENARIOS[name] = async (run) => run.record(name, await measure(run));
}
const SIDE_BY_SIDE = ["import", "checks", "three-nodes", "etcd", "openfga", "spicedb"];

function positive(text: string): number {
  if (!(Number(text) > 0)) throw new InvalidArgumentError("It must be a number above zero.");
  return Number(text);
}

const command = new Command("npm run bench --")
  .addArgument(new Argument("[scenarios...]").choices(Object.keys(SCENARIOS)).default(SIDE_BY_SIDE))
  .option("--relationships <n>", "the size of the workload", positive, 1_000_000)
  .option("--seconds <n>", "the length of each measurement", positive, 10)
  .option("--rounds <n>", "take turns this often, and report medians; imports run only once", positive, 1)
  .option("--soak-minutes <n>", "the length of the soak", positive, 60)
  .option("--work <dir>", "keep workloads and imported data here, and use them again unless `import` is run")
  .option("--json <file>", "add the figures to this file")
  .option("--chart <file>", "draw the figures as SVG")
  .parse();
let scenariosOfRound: string[] = command.processedArgs[0];
const flags = command.opts<Flags>();

const work = flags.work === undefined ? mkdtempSync(join(tmpdir(), "tallystick-bench-")) : resolve(flags.work);
mkdirSync(work, { recursive: true });
// Under root, PostgreSQL runs as another user, who has to get in.
if (flags.work === undefined) chmodSync(work, 0o755);
const results: Results = flags.json && existsSync(flags.json) ? JSON.parse(readFileSync(flags.json, "utf8")) : {};
const rounds = new Map<string, Figures[]>();
const run: Run = {
  ...flags,
  work,
  record(name, figures) {
    const all = [...(rounds.get(name) ?? []), figures];
    rounds.set(name, all);
    results[name] = medianOf(all);
    console.error(`${name}: ${JSON.stringify(figures)}`);
    if (flags.json) writeFileSync(flags.json, `${JSON.stringify(results, null, 2)}\n`);
  },
};

const machine = `${availableParallelism()} cores (${cpus()[0]?.model}), Node ${process.versions.node}`;
console.error(`${machine}, load ${loadavg()[0]?.toFixed(2)}`);
try {
  for (let round = 0; round < flags.rounds; round++) {
    for (const name of scenariosOfRound) await SCENARIOS[name]?.(run);
    scenariosOfRound = scenariosOfRound.filter((name) => !name.startsWith("import"));
  }
} finally {
  if (flags.work === undefined) rmSync(work, { recursive: true, force: true });
}
console.log(formatReport(results));
if (flags.chart) writeFileSync(flags.chart, drawChart(results));
