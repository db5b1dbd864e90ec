import { cpSync, existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Client } from "../sdk/index.js";
import { testAuthority, writeCertificates } from "../test-e2e/support/certificates.js";
import { runCli } from "../test-e2e/support/cli.js";
import { freeAddress } from "../test-e2e/support/ports.js";
import { eventually, NodeProcess } from "../test-e2e/support/processes.js";
import type { Job, Target } from "./driver.js";
import { diskMb, peakResidentMb, residentMb } from "./footprint.js";
import type { Figures } from "./measure.js";
import { drive, type Run, warmFiles, workloadOf } from "./run.js";

const SOAK_SAMPLES = 12;

interface Imported {
  data: string;
  address: string;
  token: string;
}

interface Serving {
  node: NodeProcess;
  /** From the start of the process to the first verified answer. */
  startSeconds: number;
  job(job: Job): Promise<Figures>;
}

const noteOf = (run: Run) => join(run.work, `tallystick-${run.relationships}.json`);

function nodeOn(data: string, address: string, flags: string[] = []): NodeProcess {
  return new NodeProcess(address, "", data, ["serve", "--data", data, "--listen", address, ...flags], undefined);
}

export async function measureImport(run: Run, name = "import"): Promise<void> {
  const workload = await workloadOf(run);
  const data = join(run.work, `tallystick-${run.relationships}`);
  for (const path of [noteOf(run), data]) rmSync(path, { recursive: true, force: true });
  const node = await nodeOn(data, await freeAddress()).start();
  try {
    const { token } = JSON.parse((await runCli(["init", "--host", node.address, "--json"])).stdout);
    const figures = await drive({ client: { hosts: [node.address], token }, workload }, [node], { kind: "import" });
    const memoryMb = peakResidentMb(node.pid);
    await node.stop();
    run.record(name, { ...figures, memoryMb, diskMb: diskMb(data) });
    writeFileSync(noteOf(run), JSON.stringify({ data, address: node.address, token } satisfies Imported));
  } finally {
    await node.stop();
  }
}

/** Starts a node on the imported data. With `copy`, on a copy of it, which the work may change. */
async function serving(
  run: Run,
  options: { copy?: boolean; tls?: boolean },
  work: (serving: Serving) => Promise<void>,
) {
  if (!existsSync(noteOf(run))) await measureImport(run);
  const imported: Imported = JSON.parse(readFileSync(noteOf(run), "utf8"));
  const scratch = join(run.work, "scratch");
  rmSync(scratch, { recursive: true, force: true });
  const data = options.copy ? join(scratch, "data") : imported.data;
  if (options.copy) cpSync(imported.data, data, { recursive: true });
  const identity = { kind: "node", region: "default" } as const;
  const certificates = options.tls
    ? await writeCertificates(join(scratch, "certs"), await testAuthority(), identity)
    : undefined;
  const target: Target = {
    client: { hosts: [imported.address], token: imported.token, tls: certificates && { ca: certificates.ca } },
    workload: await workloadOf(run),
  };
  await warmFiles(data);
  const startMs = performance.now();
  const node = await nodeOn(data, imported.address, certificates ? ["--certs", certificates.directory] : []).start();
  try {
    await eventually("the first answer", () => firstAnswer(target));
    const startSeconds = (performance.now() - startMs) / 1000;
    const job = async (asked: Job) => ({ ...(await drive(target, [node], asked)), memoryMb: peakResidentMb(node.pid) });
    await work({ node, startSeconds, job });
  } finally {
    await node.stop();
    rmSync(scratch, { recursive: true, force: true });
  }
}

async function firstAnswer(target: Target): Promise<true> {
  const client = await Client.connect(target.client);
  try {
    await client.organization("default").vault("default").check("user:u0", "view", "document:d0");
    return true;
  } finally {
    await client.close();
  }
}

/** Unrecorded, as for the peers: it fills the caches that a restart has emptied. */
function warmUp({ seconds }: Run, job: Serving["job"]): Promise<Figures> {
  return job({ kind: "check", verify: true, inFlight: 64, seconds });
}

export function measureChecks(run: Run): Promise<void> {
  const { seconds } = run;
  return serving(run, {}, async ({ job }) => {
    await warmUp(run, job);
    run.record("verified", await job({ kind: "check", verify: true, inFlight: 64, seconds }));
    run.record("verified-alone", await job({ kind: "check", verify: true, inFlight: 1, seconds }));
    // Checks without a proof have a cache of their own, which this fills.
    run.record("unverified-first-pass", await job({ kind: "every-question", verify: false }));
    run.record("unverified", await job({ kind: "check", verify: false, inFlight: 64, seconds }));
    run.record("repeated", await job({ kind: "check", verify: false, distinct: 100, inFlight: 64, seconds }));
  });
}

export function measureProofs(run: Run): Promise<void> {
  return serving(run, {}, async ({ job }) => {
    run.record("every-question", await job({ kind: "every-question", verify: true }));
    run.record("receipts", await job({ kind: "receipts" }));
    run.record("audit", await job({ kind: "audit" }));
  });
}

export function measureChecksUnderWrites(run: Run): Promise<void> {
  const { seconds } = run;
  return serving(run, { copy: true }, async ({ job }) => {
    const checking = { kind: "check", verify: true, inFlight: 8, seconds } as const;
    await warmUp(run, job);
    run.record("verified-without-writes", await job(checking));
    const [checks, writes] = await Promise.all([
      job(checking),
      job({ kind: "write", inFlight: 4, pauseMs: 5, seconds }),
    ]);
    run.record("verified-under-writes", { ...checks, serverCpuUs: undefined, writesPerSecond: writes.perSecond });
  });
}

/** The same steps on two fresh nodes, so that TLS is the only difference. */
export async function measureTls(run: Run): Promise<void> {
  const checking = { kind: "check", verify: true, seconds: run.seconds } as const;
  for (const tls of [false, true]) {
    const suffix = tls ? "tls" : "without-tls";
    await serving(run, { copy: true, tls }, async ({ job }) => {
      await warmUp(run, job);
      run.record(`verified-${suffix}`, await job({ ...checking, inFlight: 64 }));
      run.record(`verified-alone-${suffix}`, await job({ ...checking, inFlight: 1 }));
    });
  }
}

/** Ten times the relationships, with the same settings. */
const enlarged = (run: Run): Run => ({ ...run, relationships: 10 * run.relationships });

export function measureLargeImport(run: Run): Promise<void> {
  return measureImport(enlarged(run), "import-large");
}

export async function measureLarge(base: Run): Promise<void> {
  const run = enlarged(base);
  if (!existsSync(noteOf(run))) await measureLargeImport(base);
  await serving(run, {}, async ({ job, startSeconds }) => {
    run.record("restart-large", { seconds: startSeconds });
    await warmUp(run, job);
    run.record("verified-large", await job({ kind: "check", verify: true, inFlight: 64, seconds: run.seconds }));
  });
}

/** Verified checks and a stream of writes, while the node's resident memory is sampled at even steps. */
export function measureSoak(run: Run): Promise<void> {
  const totalSeconds = 60 * run.soakMinutes;
  // The warm-up makes up the remaining quarter.
  const seconds = (totalSeconds * 3) / 4;
  return serving(run, { copy: true }, async ({ node, job }) => {
    // A cache takes memory only as it fills, which at this pace would pass for a leak.
    for (const verify of [false, true]) await job({ kind: "every-question", verify });
    const sample = async () => {
      const samples = [];
      while (samples.length < SOAK_SAMPLES) {
        await sleep((1000 * totalSeconds) / SOAK_SAMPLES);
        samples.push(residentMb(node.pid));
      }
      return samples.join(" ");
    };
    const [checks, writes, residentMbOverTime] = await Promise.all([
      job({ kind: "check", verify: true, inFlight: 8, pauseMs: 30, seconds }),
      job({ kind: "write", inFlight: 2, pauseMs: 100, seconds }),
      sample(),
    ]);
    const { calls, memoryMb } = checks;
    run.record("soak", { minutes: run.soakMinutes, checks: calls, writes: writes.calls, memoryMb, residentMbOverTime });
  });
}
