import { type ChildProcess, execFile, spawn } from "node:child_process";
import { homedir } from "node:os";
import { delimiter, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { cleanEnvironment } from "../support/cli.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const TESTBED = process.env.TESTBED ?? join(homedir(), ".cache", "testbed");
/** Never the developer's own, so that no test can reach a cluster that it did not make. */
export const KUBECONFIG = join(TESTBED, "cluster", "kubeconfig");

const PATIENCE_MS = 240_000;
const PATH = [join(TESTBED, "bin"), process.env.PATH].join(delimiter);

/** Resolves to the standard output. Rejects with the standard error unless the exit code is 0. */
export function run(command: string, args: string[], input = ""): Promise<string> {
  return new Promise((resolve, reject) => {
    const options = { cwd: ROOT, env: { ...process.env, TESTBED, KUBECONFIG, PATH }, maxBuffer: 256 * 2 ** 20 };
    const child = execFile(command, args, options, (error, stdout, stderr) => {
      if (error) reject(new Error(`${command} ${args.join(" ")}: ${stderr || stdout || error.message}`));
      else resolve(stdout);
    });
    child.stdin?.on("error", () => {}).end(input);
  });
}

/** Starts a server, and resolves to what `pattern` captures from its output once it says so. */
export function serve(
  command: string,
  args: string[],
  pattern: RegExp,
): Promise<{ found: string; child: ChildProcess }> {
  const child = spawn(command, args, { env: cleanEnvironment({ KUBECONFIG, PATH }) });
  let output = "";
  return new Promise((resolve, reject) => {
    const read = (text: Buffer) => {
      output = output.slice(-10_000) + text;
      const found = pattern.exec(output)?.[1];
      if (found) resolve({ found, child });
    };
    child.stdout.on("data", read);
    child.stderr.on("data", read);
    child.on("error", reject).on("exit", () => reject(new Error(`${command} ended: ${output}`)));
  });
}

/** Repeats `probe` until it stops throwing. It rests between tries, since each starts a process. */
export async function until<Result>(probe: () => Promise<Result>): Promise<Result> {
  const deadlineMs = Date.now() + PATIENCE_MS;
  for (; ; await sleep(1_000)) {
    try {
      return await probe();
    } catch (error) {
      if (Date.now() > deadlineMs) throw error;
    }
  }
}
