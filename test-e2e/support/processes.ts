import { type ChildProcess, spawn } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { CLI_PATH, type CliOptions, type CliResult, cleanEnvironment, runCli } from "./cli.js";
import { freeAddress } from "./ports.js";

/** Polls until `probe` gives something truthy without throwing. On giving up, reports its last error. */
export async function eventually<T>(
  what: string,
  probe: () => T | Promise<T>,
  timeoutMs = 90_000,
): Promise<Exclude<T, false | undefined | null>> {
  const deadline = Date.now() + timeoutMs;
  for (let cause: unknown; ; await sleep(100)) {
    try {
      const value = await probe();
      if (value) return value as Exclude<T, false | undefined | null>;
    } catch (error) {
      cause = error;
    }
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`, { cause });
  }
}

/** One `tallystick serve` or `tallystick dev`, which can be stopped and started again on the same directory. */
export class NodeProcess {
  /** Everything that it printed, over all of its lives. */
  output = "";
  /** Of its current life: the exit code, or null after a signal. */
  exited: Promise<number | null> = Promise.resolve(null);
  /** A command that runs the node in its own place, such as `prlimit`. */
  launcher: string[] = [];
  #child: ChildProcess | undefined;

  constructor(
    readonly address: string,
    readonly httpAddress: string,
    readonly data: string,
    readonly args: readonly string[],
    readonly env: CliOptions["env"],
  ) {}

  get pid(): number | undefined {
    return this.#child?.pid;
  }

  /** Resolves once it listens (`dev`: once it serves), and rejects with its output if it exits first. */
  start(args: readonly string[] = this.args): Promise<this> {
    const [command = "", ...rest] = [...this.launcher, process.execPath, CLI_PATH, ...args];
    const child = spawn(command, rest, { env: cleanEnvironment(this.env) });
    this.#child = child;
    const from = this.output.length;
    const sign = args[0] === "dev" ? /^ready\b/m : /"msg":"listening"/;
    this.exited = new Promise((resolve) => child.on("close", resolve));
    return new Promise((resolve, reject) => {
      let started = false;
      const record = (text: string) => {
        this.output += text;
        started ||= sign.test(this.output.slice(from));
        if (started) resolve(this);
      };
      child.stdout.setEncoding("utf8").on("data", record);
      child.stderr.setEncoding("utf8").on("data", record);
      void this.exited.then((code) => reject(new Error(`the node exited with ${code}:\n${this.output.slice(from)}`)));
    });
  }

  /** Starts it again with `--data` alone. */
  restart(): Promise<this> {
    return this.start(this.args[0] === "dev" ? this.args : ["serve", "--data", this.data]);
  }

  signal(signal: NodeJS.Signals): void {
    this.#child?.kill(signal);
  }

  stop(signal: NodeJS.Signals = "SIGTERM"): Promise<number | null> {
    this.signal(signal);
    return this.exited;
  }

  /** Asks `/readyz`, over plain HTTP. */
  async ready(): Promise<void> {
    await eventually(`${this.address} to be ready`, async () => (await fetch(`http://${this.httpAddress}/readyz`)).ok);
  }
}

export interface TestCluster {
  nodes: NodeProcess[];
  hosts: string[];
  token: string;
  clusterId: string;
}

/** A temporary directory, and the processes that a test starts in it. Call `close` in `afterAll`. */
export class Sandbox {
  readonly directory = mkdtempSync(join(tmpdir(), "tallystick-test-"));
  readonly #nodes: NodeProcess[] = [];

  path(...names: string[]): string {
    return join(this.directory, ...names);
  }

  /** Runs the CLI with a trust store of its own. */
  cli(args: readonly string[], options: CliOptions = {}): Promise<CliResult> {
    return runCli(args, { cwd: this.directory, ...options, env: this.#environment(options.env) });
  }

  /** Like `cli` with `--json`, and rejects unless the command succeeds. */
  async cliJson(args: readonly string[], options: CliOptions = {}) {
    const { code, stdout, stderr } = await this.cli([...args, "--json"], options);
    if (code !== 0) throw new Error(`tallystick ${args.join(" ")} exited with ${code}: ${stderr}`);
    return JSON.parse(stdout);
  }

  /** A node that is not started yet, with its own addresses and data directory. */
  async node(command: "dev" | "serve", flags: readonly string[] = [], env?: CliOptions["env"]): Promise<NodeProcess> {
    const [address, http] = [await freeAddress(), await freeAddress()];
    const data = mkdtempSync(this.path("node-"));
    const args = [command, "--data", data, "--listen", address, "--http", http, ...flags];
    const node = new NodeProcess(address, http, data, args, this.#environment(env));
    this.#nodes.push(node);
    return node;
  }

  async dev(flags: readonly string[] = [], env?: CliOptions["env"]): Promise<NodeProcess> {
    return (await this.node("dev", flags, env)).start();
  }

  async serve(flags: readonly string[] = [], env?: CliOptions["env"]): Promise<NodeProcess> {
    return (await this.node("serve", flags, env)).start();
  }

  /** A founded cluster without TLS whose nodes are all ready. They may not all vote yet. */
  async cluster(size: number, flags: readonly string[] = [], env?: CliOptions["env"]): Promise<TestCluster> {
    const first = await this.serve(flags, env);
    const { token, clusterId } = await this.cliJson(["init", "--host", first.address]);
    const joining = Array.from({ length: size - 1 }, () => this.serve(["--join", first.address, ...flags], env));
    const nodes = [first, ...(await Promise.all(joining))];
    await Promise.all(nodes.map((node) => node.ready()));
    return { nodes, hosts: nodes.map((node) => node.address), token, clusterId };
  }

  async close(): Promise<void> {
    await Promise.all(this.#nodes.map((node) => node.stop("SIGKILL")));
    rmSync(this.directory, { recursive: true, force: true });
  }

  #environment(extra: CliOptions["env"]): CliOptions["env"] {
    return { XDG_STATE_HOME: this.path("state"), TMPDIR: this.directory, ...extra };
  }
}
