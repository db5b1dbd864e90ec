import { once } from "node:events";
import { chmod, lstat, unlink } from "node:fs/promises";
import type { Server as HttpServer } from "node:http";
import { type AddressInfo, connect } from "node:net";
import { type Server, ServerCredentials } from "@grpc/grpc-js";
import { formatAddress, type HostAndPort } from "../core/address.js";
import { messageOf, TallystickError } from "../core/errors.js";
import { parseAddress } from "./addresses.js";

/** Longer paths are cut short by the kernel, without an error. */
const MAX_SOCKET_PATH_BYTES = 103;

/** Each resolves to the address that was bound, which differs from the one asked for when its port is zero. */
export async function listenGrpc(server: Server, text: string, credentials: ServerCredentials): Promise<HostAndPort> {
  const { host, port } = parseAddress(text, "--listen");
  return { host, port: await bind(server, formatAddress({ host, port }), credentials, "--listen") };
}

export async function listenHttp(server: HttpServer, text: string): Promise<HostAndPort> {
  const { host, port } = parseAddress(text, "--http");
  await once(server.listen(port, host), "listening").catch((error) => {
    throw cannotListen(text, "--http", error);
  });
  return { host, port: (server.address() as AddressInfo).port };
}

/** File permissions guard the socket in place of TLS. Tokens are still needed. */
export async function listenSocket(server: Server, path: string): Promise<void> {
  if (Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES) {
    throw new TallystickError("InvalidArgument", `--socket takes a path of at most ${MAX_SOCKET_PATH_BYTES} bytes.`);
  }
  if (await isAbandonedSocket(path)) await unlink(path);
  await bind(server, `unix:${path}`, ServerCredentials.createInsecure(), "--socket");
  await chmod(path, 0o660);
}

async function isAbandonedSocket(path: string): Promise<boolean> {
  if (!(await lstat(path).catch(() => undefined))?.isSocket()) return false;
  const probe = connect(path);
  const refused = await once(probe, "connect").then(
    () => false,
    (error: NodeJS.ErrnoException) => error.code === "ECONNREFUSED",
  );
  probe.destroy();
  return refused;
}

function bind(server: Server, target: string, credentials: ServerCredentials, flag: string): Promise<number> {
  return new Promise((resolve, reject) => {
    server.bindAsync(target, credentials, (error, port) => {
      if (error) reject(cannotListen(target, flag, error));
      else resolve(port);
    });
  });
}

function cannotListen(address: string, flag: string, error: unknown): TallystickError {
  const message = messageOf(error);
  const reason = message.includes("EADDRINUSE") ? "it is in use" : (/\bE[A-Z]{4,}\b/.exec(message)?.[0] ?? message);
  return new TallystickError("Conflict", `Cannot listen on ${address}: ${reason}. Choose another with ${flag}.`);
}
