import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import { hostname, networkInterfaces } from "node:os";
import ipaddr from "ipaddr.js";
import { formatAddress, type HostAndPort, splitAddress } from "../core/address.js";
import { TallystickError } from "../core/errors.js";

/** `HOST:PORT`, `[IPv6]:PORT`, or `:PORT` for every interface. */
export function parseAddress(text: string, flag: string): HostAndPort {
  const address = splitAddress(text);
  if (address === undefined) {
    throw new TallystickError("InvalidArgument", `${flag} takes HOST:PORT, such as 127.0.0.1:50051, not "${text}".`);
  }
  return { host: address.host || "0.0.0.0", port: address.port };
}

export function isLoopback(host: string): boolean {
  return host === "localhost" || rangeOf(host) === "loopback";
}

export function isEveryInterface(host: string): boolean {
  return rangeOf(host) === "unspecified";
}

/** The address under which others reach a listener. A name is preferred, since it outlives a change of address. */
export async function detectAdvertised(listening: HostAndPort): Promise<string> {
  if (!isEveryInterface(listening.host)) return formatAddress(listening);
  const external = Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .filter(({ internal, family }) => !internal && family === "IPv4")
    .map(({ address }) => address);
  const resolved = await lookup(hostname(), 4).catch(() => undefined);
  const host = resolved !== undefined && external.includes(resolved.address) ? hostname() : external[0];
  return formatAddress({ host: host ?? "127.0.0.1", port: listening.port });
}

function rangeOf(host: string): string | undefined {
  return isIP(host) === 0 ? undefined : ipaddr.process(host).range();
}
