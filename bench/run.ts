import { execFile } from "node:child_process";
import { createReadStream, existsSync } from "node:fs";
import { join } from "node:path";
import { finished } from "node:stream/promises";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { filesUnder } from "../test-e2e/support/stored-data.js";
import type { Job, Target } from "./driver.js";
import { cpuSeconds } from "./footprint.js";
import type { Figures } from "./measure.js";

/** One run of the benchmark. */
export interface Run {
  relationships: number;
  /** How long each measurement lasts, without its warm-up. */
  seconds: number;
  soakMinutes: number;
  /** Holds workloads and imported data, which a later run can use again. */
  work: string;
  record(name: string, figures: Figures): void;
}

export async function output(command: string, args: readonly string[]): Promise<string> {
  return (await promisify(execFile)(command, args)).stdout;
}

const script = (name: string) => fileURLToPath(new URL(name, import.meta.url));

export async function workloadOf({ work, relationships }: Run): Promise<string> {
  const directory = join(work, `workload-${relationships}`);
  if (!existsSync(join(directory, "checks.txt"))) {
    await output(process.execPath, [
      "--max-old-space-size=12000",
      script("workload.js"),
      directory,
      `${relationships}`,
    ]);
  }
  return directory;
}

/** Reads every file, so that no system is measured against a disk that another's turn has left cold. */
export async function warmFiles(directory: string): Promise<void> {
  for (const file of filesUnder(directory)) {
    await finished(createReadStream(file, { highWaterMark: 2 ** 20 }).resume());
  }
}

/** Runs a job in a new client process, and adds the processor time that the servers spent on each call. */
export async function drive(
  target: Target,
  servers: readonly { pid: number | undefined }[],
  job: Job,
): Promise<Figures> {
  const spentSeconds = () => servers.reduce((sum, server) => sum + cpuSeconds(server.pid), 0);
  const before = spentSeconds();
  const figures: Figures = JSON.parse(
    await output(process.execPath, [script("driver.js"), JSON.stringify({ job, target })]),
  );
  if (typeof figures.calls !== "number") return figures;
  return { ...figures, serverCpuUs: ((spentSeconds() - before) * 1e6) / figures.calls };
}
