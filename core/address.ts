const HOST_AND_PORT = /^(?:\[(?<bracketed>[\da-fA-F:.]+)\]|(?<plain>[\w.-]*))(?::(?<port>\d{1,5}))?$/;
const HIGHEST_PORT = 65_535;

export interface HostAndPort {
  host: string;
  port: number;
}

/** Reads `HOST:PORT` or `[IPv6]:PORT`. The host may be empty, and the port may be left out if there is a default. */
export function splitAddress(text: string, defaultPort?: number): HostAndPort | undefined {
  const { bracketed, plain, port: digits } = HOST_AND_PORT.exec(text)?.groups ?? {};
  const host = bracketed ?? plain;
  const port = digits === undefined ? defaultPort : Number(digits);
  return host === undefined || port === undefined || port > HIGHEST_PORT ? undefined : { host, port };
}

export function formatAddress({ host, port }: HostAndPort): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}
