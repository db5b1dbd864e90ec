// SpiceDB, OpenFGA and etcd, each driven by its own Go client. bench/peers/build makes the programs.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, rmSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { PROJECT_ROOT } from "../test-e2e/support/cli.js";
import { familyMemoryMb } from "./footprint.js";
import type { Figures } from "./measure.js";
import { output, type Run, warmFiles, workloadOf } from "./run.js";

const BIN = join(process.env.TESTBED ?? join(homedir(), ".cache/testbed"), "bin");
/** As bench/peers/serve sets them. */
const PORTS = { spicedb: 50151, openfga: 50152, postgres: 55432, etcd: [12379, 22379, 32379] };
/** SpiceDB may read a revision this old when stale answers are allowed, and must not miss the import. */
const SETTLE_MS = 8000;

type Peer = "spicedb" | "openfga" | "etcd";
type Load = (port: number, ...args: string[]) => Promise<Figures>;

async function withPeer(run: Run, peer: Peer, data: string, work: (load: Load) => Promise<void>): Promise<void> {
  if (!existsSync(join(BIN, peer)) || !existsSync(join(BIN, "load"))) {
    console.error(`Leaving out ${peer}, which is not in ${BIN}. bench/peers/build builds it.`);
    return;
  }
  const server = spawn(join(PROJECT_ROOT, "bench/peers/serve"), [peer, data], { stdio: ["ignore", "pipe", "inherit"] });
  const exited = once(server, "close");
  try {
    const started = await Promise.race([once(server.stdout, "data").then(() => true), exited.then(() => false)]);
    if (!started) throw new Error(`${peer} did not start. Its logs are in ${data}.`);
    await work(async (port, ...args) => {
      const text = await output(join(BIN, "load"), ["-ports", `${port}`, "-for", `${run.seconds}s`, ...args]);
      return { ...JSON.parse(text), memoryMb: familyMemoryMb(server.pid) };
    });
  } finally {
    server.kill();
    await exited;
  }
}

function sql(statement: string): Promise<string> {
  return output("psql", ["-h", "127.0.0.1", "-p", `${PORTS.postgres}`, "-U", "postgres", "-Atc", statement]);
}

/** It imports if `fresh`, or if the work directory holds no whole import. */
export async function measureAuthorizer(run: Run, peer: "spicedb" | "openfga", fresh: boolean): Promise<void> {
  const workload = await workloadOf(run);
  const data = join(run.work, `${peer}-${run.relationships}`);
  const importedMark = join(data, "imported");
  if (fresh || !existsSync(importedMark)) rmSync(data, { recursive: true, force: true });
  else await warmFiles(data);
  await withPeer(run, peer, data, async (load) => {
    const job = (...args: string[]) => load(PORTS[peer], "-workload", workload, ...args);
    if (!existsSync(importedMark)) {
      const figures = await job(`${peer}-import`);
      await sql("VACUUM ANALYZE");
      await sql("CHECKPOINT");
      const diskMb = Math.round(Number(await sql("SELECT pg_database_size('postgres')")) / 1e6);
      run.record(`${peer} import`, { ...figures, diskMb });
      writeFileSync(importedMark, "");
      await sleep(SETTLE_MS);
    }
    // Unrecorded: it fills PostgreSQL's buffers, which a restart has emptied.
    await job("-in-flight", "64", `${peer}-check`);
    run.record(`${peer} checks`, await job("-in-flight", "64", `${peer}-check`));
    run.record(`${peer} checks-alone`, await job("-in-flight", "1", `${peer}-check`));
    run.record(`${peer} repeated`, await job("-in-flight", "64", "-stale", "-distinct", "100", `${peer}-check`));
  });
}

export async function measureEtcd(run: Run): Promise<void> {
  const data = join(run.work, "etcd");
  rmSync(data, { recursive: true, force: true });
  await withPeer(run, "etcd", data, async (load) => {
    const leader = await etcdLeaderPort();
    run.record("etcd writes", await load(leader, "-in-flight", "64", "etcd-put"));
    run.record("etcd writes-alone", await load(leader, "-in-flight", "1", "etcd-put"));
    run.record("etcd reads", await load(leader, "-in-flight", "64", "etcd-get"));
  });
}

async function etcdLeaderPort(): Promise<number> {
  for (const port of PORTS.etcd) {
    const metrics = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
    if (/^etcd_server_is_leader 1$/m.test(metrics)) return port;
  }
  throw new Error("etcd has no leader");
}
