import { isIP } from "node:net";
import { splitAddress } from "../../core/address.js";
import { TallystickError } from "../../core/errors.js";

const DEFAULT_PORT = 50051;

export type Address = { kind: "unix"; path: string } | { kind: "tcp"; host: string; port: number };

function tryParse(text: string): Address | undefined {
  if (text.startsWith("unix:")) {
    const path = text.replace(/^unix:(\/\/(?=\/))?/, "");
    return path === "" ? undefined : { kind: "unix", path };
  }
  const address = splitAddress(text, DEFAULT_PORT);
  return address === undefined || address.host === "" || address.port === 0 ? undefined : { kind: "tcp", ...address };
}

export function parseAddress(text: string): Address {
  const address = typeof text === "string" ? tryParse(text) : undefined;
  if (address) return address;
  throw new TallystickError(
    "InvalidArgument",
    `${JSON.stringify(text)} is not a host. Write HOST:PORT, such as 127.0.0.1:50051, or unix:PATH.`,
  );
}

/** A node may point the client at another node, but never at a socket on the client's own machine. */
export function isUsableHint(text: string): boolean {
  return tryParse(text)?.kind === "tcp";
}

export function isLoopback(address: Address): boolean {
  if (address.kind === "unix") return true;
  const host = address.host.toLowerCase();
  if (isIP(host) === 4) return host.startsWith("127.");
  return host === "localhost" || host.endsWith(".localhost") || host === "::1";
}
