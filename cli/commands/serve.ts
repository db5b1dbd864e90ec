import { type Command, Option } from "commander";
import type { NodeFlags } from "../../node/config.js";
import { VERSION } from "../../node/version.js";
import { list, wholeNumber } from "../arguments.js";
import { print } from "../output.js";
import { TrustStore } from "../trust-store.js";

type ServeFlags = NodeFlags & { data?: string };

interface OperatorFlags {
  namespace?: string;
  image: string;
  leaseNamespace: string;
  http: string;
}

export function addServeCommands(program: Command): void {
  program
    .command("demo")
    .description("show the product on a local cluster, then clean up")
    .action(async () => (await import("../demo/demo.js")).runDemo());

  nodeCommand(program, "dev", 'run one loopback node that needs no token, with org and vault "default"').action(
    (flags: ServeFlags) => serve({ ...flags, dev: true }),
  );

  nodeCommand(program, "serve", "run a node; flags are kept in --data, so a restart needs no others")
    .option("--join <addresses>", "nodes of the cluster to join, comma-separated", list)
    .option("--region <name>", 'the region, for good (default: "default")')
    .option("--advertise <address>", "how other nodes reach this one (default: detected)")
    .option("--certs <dir>", "ca.crt, tls.crt and tls.key, reloaded when they change")
    .option("--insecure", "allow an address other than loopback without --certs")
    .option("--auto-promote", "vote once caught up (the default)")
    .option("--no-auto-promote", "stay a learner until `cluster promote`")
    .option("--election-timeout-ms <ms>", "the same on every node (default: 1000)", wholeNumber(100, 60_000))
    .option("--replace-after-ms <ms>", "when a silent node's replicas go to others (default: 300000)", wholeNumber(1))
    .action((flags: ServeFlags) => serve({ ...flags, dev: false }));

  program
    .command("operator")
    .description("run the Kubernetes operator")
    .option("--image <image>", "the image of ledger pods whose LedgerCluster names none", `tallystick:${VERSION}`)
    .option("--namespace <name>", "watch only this namespace")
    .option("--lease-namespace <name>", "where the operator's own Lease is kept", "default")
    .option("--http <address>", "serve /healthz, /readyz and /metrics", "127.0.0.1:8080")
    .action(async (flags: OperatorFlags) => {
      const signal = terminationSignal();
      const { runOperator } = await import("../../operator/index.js");
      await runOperator({ ...flags, signal });
      process.exit();
    });
}

function nodeCommand(program: Command, name: string, description: string): Command {
  const levels = ["debug", "info", "warn", "error", "silent"];
  return program
    .command(name)
    .description(description)
    .option("--data <dir>", "where the node keeps everything (default: nowhere lasting)")
    .option("--listen <address>", "HOST:PORT for clients and peers")
    .option("--socket <path>", "a Unix socket for clients")
    .option("--http <address>", "serve /healthz, /readyz, /metrics and AuthZEN")
    .option("--keys <dir>", "the region's master keys (default: under --data)")
    .option("--cache-mb <mb>", "memory for decrypted pages (default: 192)", wholeNumber(1, 1_000_000))
    .option("--log-retained-entries <n>", "Raft entries kept for followers that lag (default: 10000)", wholeNumber(1))
    .addOption(new Option("--log-level <level>", "JSON lines on standard error").choices(levels));
}

async function serve({ data, ...flags }: ServeFlags): Promise<void> {
  const signal = terminationSignal();
  const stopped = new Promise<void>((resolve) => signal.addEventListener("abort", () => resolve()));
  const { startNode } = await import("../../node/start.js");
  const node = await startNode(data, flags);
  if (flags.dev) {
    if (node.startedEmpty) new TrustStore(process.env).reset({ hosts: node.addresses });
    print(`ready on ${node.addresses.join(" and ")}`);
  }
  const failure = await Promise.race([stopped, node.failed]);
  if (failure !== undefined) throw failure;
  await node.stop();
  process.exit();
}

/** A second signal ends the process at once. */
function terminationSignal(): AbortSignal {
  const controller = new AbortController();
  for (const name of ["SIGTERM", "SIGINT"]) {
    process.on(name, () => (controller.signal.aborted ? process.exit(2) : controller.abort()));
  }
  return controller.signal;
}
