import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { type Logger, pino } from "pino";
import { Registry } from "prom-client";
import { formatAddress } from "../core/address.js";
import { detectAdvertised } from "./addresses.js";
import { Authenticator } from "./api/authentication.js";
import { NodeCertificates } from "./api/certificates.js";
import { Gateway } from "./api/gateway.js";
import { createGrpcApi } from "./api/grpc-server.js";
import { createHttpApi } from "./api/http-server.js";
import { registerNodeMetrics } from "./api/node-metrics.js";
import { RequestMetrics } from "./api/request-metrics.js";
import { Router } from "./api/router.js";
import { peerSecurity, serverCredentials } from "./api/transport-security.js";
import { type NodeFlags, resolveFlags, storeFlags } from "./config.js";
import { openMember } from "./directory/member.js";
import type { Member } from "./directory/member-contract.js";
import { listenGrpc, listenHttp, listenSocket } from "./listeners.js";
import { VERSION as version } from "./version.js";

const DEFAULT_CACHE_MB = 192;
const DRAIN_MS = 5000;
const GOODBYE_MS = 500;

export interface RunningNode {
  /** What it listens on, with the ports that it was given. */
  addresses: string[];
  /** Whether a `dev` node had no data. */
  startedEmpty: boolean;
  /** Settles only if the node cannot go on. The process must then exit. */
  failed: Promise<Error>;
  /** Hands over leadership, finishes the calls under way, and closes everything. */
  stop(): Promise<void>;
}

type Flags = ReturnType<typeof resolveFlags>;
type Cleanup = () => void | Promise<void>;

/** Resolves once the node listens; a `dev` node, once it serves. Without a directory, the node is ephemeral. */
export async function startNode(data: string | undefined, given: NodeFlags): Promise<RunningNode> {
  const cleanups: Cleanup[] = [];
  const cleanUp = async () => {
    for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
  };
  try {
    const dataDirectory = data ? resolve(data) : mkdtempSync(join(tmpdir(), "tallystick-"));
    if (!data) cleanups.push(() => rmSync(dataDirectory, { recursive: true, force: true }));
    const flags = resolveFlags(dataDirectory, given);
    const logger = createLogger(flags);
    if (!data) logger.warn("no --data was given, so this node is ephemeral: all that it holds ends with it");
    if (flags.insecure) logger.warn("--insecure: anyone who can reach this node can read and change everything");
    if (data && !flags.dev && flags.keys === undefined) {
      logger.warn("the master key is kept under --data, beside what it protects; it should live elsewhere (--keys)");
    }
    const { drain, ...node } = await assemble(dataDirectory, flags, logger, cleanups);
    return {
      ...node,
      async stop() {
        logger.info("stopping");
        await drain();
        await cleanUp();
      },
    };
  } catch (error) {
    await cleanUp();
    throw error;
  }
}

async function assemble(dataDirectory: string, flags: Flags, logger: Logger, cleanups: Cleanup[]) {
  const certificates = flags.certs ? await NodeCertificates.load(flags.certs, flags.region, logger) : undefined;
  cleanups.push(() => certificates?.close());
  let onFatal: (error: Error) => void = () => {};
  const failed = new Promise<Error>((settle) => {
    onFatal = settle;
  });
  mkdirSync(dataDirectory, { recursive: true, mode: 0o700 });
  const member = await openMember({
    dataDirectory,
    keysDirectory: flags.keys,
    region: flags.region,
    join: flags.join ?? [],
    autoPromote: flags.autoPromote ?? true,
    version,
    cacheBytes: (flags.cacheMb ?? DEFAULT_CACHE_MB) * 1024 * 1024,
    electionTimeoutMs: flags.electionTimeoutMs,
    retainedEntries: flags.logRetainedEntries,
    replaceAfterMs: flags.replaceAfterMs,
    security: peerSecurity(certificates),
    logger,
    onFatal,
  });
  const startedEmpty = member.phase === "empty";
  const { gateway, grpc, http } = createApis(member, dataDirectory, flags, certificates, logger, cleanups);

  const listening = flags.listen && (await listenGrpc(grpc.server, flags.listen, serverCredentials(certificates)));
  // Before the socket is bound, whose callers have no address and are let in by its permissions.
  grpc.limitConnections();
  if (flags.socket) await listenSocket(grpc.server, flags.socket);
  const httpAddress = flags.http && formatAddress(await listenHttp(http, flags.http));
  const addresses = [
    ...(listening ? [formatAddress(listening)] : []),
    ...(flags.socket ? [`unix:${flags.socket}`] : []),
  ];
  const advertise = flags.advertise ?? (listening ? await detectAdvertised(listening) : `unix:${flags.socket}`);
  // Only now, so that flags with which the node could not start are not kept.
  storeFlags(dataDirectory, flags);
  member.start(advertise);
  logger.info(
    { node: member.nodeId, region: flags.region, addresses, advertise, http: httpAddress, version },
    "listening",
  );
  if (flags.dev) await Promise.race([member.foundUnlessMember(), failed.then((error) => Promise.reject(error))]);

  const drain = async () => {
    await member.drain();
    await gateway.drain(DRAIN_MS);
  };
  return { addresses, startedEmpty, failed, drain };
}

function createApis(
  member: Member,
  dataDirectory: string,
  flags: Flags,
  certificates: NodeCertificates | undefined,
  logger: Logger,
  cleanups: Cleanup[],
) {
  const registry = new Registry();
  const authenticator = new Authenticator(member, flags.dev ? "open" : certificates ? "tokens-and-tls" : "tokens");
  const router = new Router(member, authenticator);
  const gateway = new Gateway(router, new RequestMetrics(registry), logger);
  const certificateExpiryMs = () => certificates?.expiryMs;
  if (flags.http) registerNodeMetrics(registry, { member, router, dataDirectory, version, certificateExpiryMs });
  const grpc = createGrpcApi(member, gateway, authenticator);
  const http = createHttpApi({ member, gateway, registry, certificates });
  cleanups.push(async () => {
    http.close();
    grpc.endSessions();
    await member.close();
    http.closeAllConnections();
    const goodbye = new Promise((done) => grpc.server.tryShutdown(done));
    await Promise.race([goodbye, sleep(GOODBYE_MS, undefined, { ref: false })]);
    grpc.server.forceShutdown();
  });
  return { gateway, grpc, http };
}

/** JSON lines on standard error. */
function createLogger(flags: Flags): Logger {
  const options = {
    level: flags.logLevel ?? (flags.dev ? "warn" : "info"),
    base: undefined,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level: string) => ({ level }) },
  };
  return pino(options, process.stderr);
}
