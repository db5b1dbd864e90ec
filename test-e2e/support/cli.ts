import { spawn } from "node:child_process";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";

export const PROJECT_ROOT = dirname(createRequire(import.meta.url).resolve("tallystick/package.json"));
export const CLI_PATH = join(PROJECT_ROOT, "dist/cli/main.js");

export interface CliOptions {
  env?: Record<string, string | undefined>;
  input?: string | Uint8Array;
  cwd?: string;
}

export interface CliResult {
  code: number | null;
  stdout: string;
  stderr: string;
}

/** The developer's own settings must not reach a test, and the AWS client must not look for a metadata service. */
export function cleanEnvironment(extra: CliOptions["env"] = {}): NodeJS.ProcessEnv {
  const kept = Object.entries(process.env).filter(([name]) => !/^(TALLYSTICK_|AWS_|(grpc|https?)_proxy$)/i.test(name));
  return { ...Object.fromEntries(kept), AWS_EC2_METADATA_DISABLED: "true", ...extra };
}

/** Runs the built command to its end. It resolves whatever the exit code. */
export function runCli(args: readonly string[], options: CliOptions = {}): Promise<CliResult> {
  const child = spawn(process.execPath, [CLI_PATH, ...args], { env: cleanEnvironment(options.env), cwd: options.cwd });
  const result: CliResult = { code: null, stdout: "", stderr: "" };
  child.stdout.setEncoding("utf8").on("data", (text) => (result.stdout += text));
  child.stderr.setEncoding("utf8").on("data", (text) => (result.stderr += text));
  // A command may exit without reading its input.
  child.stdin.on("error", () => {}).end(options.input);
  return new Promise((resolve, reject) => {
    child.on("error", reject).on("close", (code) => resolve({ ...result, code }));
  });
}
