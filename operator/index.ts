import { randomUUID } from "node:crypto";
import { once, setMaxListeners } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { createServer, type Server } from "node:http";
import { hostname } from "node:os";
import { KubeConfig, Watch } from "@kubernetes/client-node";
import { pino } from "pino";
import { messageOf, TallystickError } from "../core/errors.js";
import { runControllers } from "./controllers.js";
import { KubeApi } from "./kube/api.js";
import { Applier } from "./kube/applier.js";
import { LeaderLease } from "./kube/lease.js";
import { Reporter } from "./kube/reporter.js";
import { OPERATOR_NAME } from "./manifests/names.js";
import { OperatorMetrics } from "./metrics.js";

export interface OperatorOptions {
  /** The only namespace to watch. By default, all. */
  namespace?: string | undefined;
  /** For ledger pods whose LedgerCluster names none. */
  image: string;
  /** The namespace that the operator runs in. */
  leaseNamespace: string;
  /** `host:port` for /healthz, /readyz and /metrics. */
  http: string;
  signal: AbortSignal;
}

/** Resolves after the signal aborts. Rejects if the lease is lost. */
export async function runOperator(options: OperatorOptions): Promise<void> {
  const log = pino({ base: undefined, formatters: { level: (level) => ({ level }) } });
  const config = loadKubeConfig();
  const metrics = new OperatorMetrics();
  const server = await serveMetrics(options.http, metrics);
  const leaseApi = new KubeApi(config, { deadlineMs: 5_000 });
  const lease = new LeaderLease(leaseApi, {
    address: { namespace: options.leaseNamespace, name: OPERATOR_NAME },
    identity: `${hostname()}_${randomUUID()}`,
    onError: (error) => log.error(`cannot reach the lease: ${messageOf(error)}`),
  });
  const leadership = new AbortController();
  const { signal } = leadership;
  setMaxListeners(0, signal);
  const api = new KubeApi(config, { signal, onWrite: (kind) => metrics.recordWrite(kind) });
  try {
    log.info("waiting for the lease");
    if (!(await lease.acquire(options.signal))) return;
    log.info("leading");
    metrics.recordLeading();
    const services = {
      api,
      applier: new Applier(api),
      reporter: new Reporter(api, log),
      metrics,
      defaultImage: options.image,
      operatorNamespace: options.leaseNamespace,
      clusterDomain: clusterDomain(),
      signal,
    };
    await Promise.all([
      runControllers(services, { watcher: new Watch(config), namespace: options.namespace, log }),
      lease.hold(options.signal).finally(() => leadership.abort()),
    ]);
    await lease.release().catch((error) => log.warn(`could not release the lease: ${messageOf(error)}`));
  } finally {
    leadership.abort();
    api.close();
    leaseApi.close();
    server.close().closeAllConnections();
  }
}

function loadKubeConfig(): KubeConfig {
  const config = new KubeConfig();
  config.loadFromDefault();
  // With nothing to load, the library falls back to a plain-text address on this machine.
  if (!config.getCurrentCluster()?.server.startsWith("https:")) {
    throw new TallystickError(
      "InvalidArgument",
      "No Kubernetes cluster is configured. Run in a pod, or set KUBECONFIG.",
    );
  }
  return config;
}

async function serveMetrics(address: string, { registry }: OperatorMetrics): Promise<Server> {
  const [, host, port] = /^\[?(.*?)\]?:(\d{1,5})$/.exec(address) ?? [];
  if (!port) throw new TallystickError("InvalidArgument", `--http must be HOST:PORT, not "${address}".`);
  const server = createServer(async (request, response) => {
    // A standby is ready too, or a rollout would wait for a lease that the old pod still holds.
    if (request.url === "/healthz" || request.url === "/readyz") response.end("ok\n");
    else if (request.url !== "/metrics") response.writeHead(404).end();
    else response.setHeader("content-type", registry.contentType).end(await registry.metrics());
  });
  await once(server.listen(Number(port), host), "listening");
  return server;
}

/** The kubelet puts `svc.DOMAIN` in every pod's search path. */
function clusterDomain(): string {
  const resolver = existsSync("/etc/resolv.conf") ? readFileSync("/etc/resolv.conf", "utf8") : "";
  return /^search.*\ssvc\.(\S+)/m.exec(resolver)?.[1] ?? "cluster.local";
}
