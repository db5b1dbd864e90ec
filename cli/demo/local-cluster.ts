import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { TallystickError } from "../../core/errors.js";

const CLI_PATH = fileURLToPath(new URL("../main.js", import.meta.url));

/** A node in a process of its own. It keeps its address when it is started again. */
export class LocalNode {
  address = "127.0.0.1:0";
  readonly data: string;
  #child: ChildProcess | undefined;

  constructor(data: string) {
    this.data = data;
  }

  get pid(): number | undefined {
    return this.#child?.pid;
  }

  async start(flags: readonly string[] = []): Promise<void> {
    const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("TALLYSTICK_")));
    const args = [CLI_PATH, "serve", "--data", this.data, "--listen", this.address, ...flags];
    const child = spawn(process.execPath, args, { env, stdio: ["ignore", "ignore", "pipe"] });
    this.#child = child;
    let lastLine = "";
    for await (lastLine of createInterface({ input: child.stderr })) {
      if (!lastLine.includes('"msg":"listening"')) continue;
      this.address = JSON.parse(lastLine).advertise;
      // Leaving the loop pauses the pipe, and a full pipe would stop the node.
      setImmediate(() => child.stderr.resume());
      return;
    }
    throw new TallystickError("Unavailable", `A node did not start. ${lastLine}`);
  }

  async kill(): Promise<void> {
    if (this.#child?.kill("SIGKILL")) await once(this.#child, "exit");
    this.#child = undefined;
  }
}

/** Nodes on loopback in a temporary directory. Both go when this process ends, however it is asked to. */
export function localCluster(): { directory: string; nodes: [LocalNode, LocalNode, LocalNode] } {
  const directory = mkdtempSync(join(tmpdir(), "tallystick-demo-"));
  const node = (name: string) => new LocalNode(join(directory, "nodes", name));
  const nodes: [LocalNode, LocalNode, LocalNode] = [node("1"), node("2"), node("3")];
  process.on("exit", () => {
    for (const each of nodes) void each.kill();
    rmSync(directory, { recursive: true, force: true, maxRetries: 10 });
  });
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit(2));
  return { directory, nodes };
}
