import { Duration, UnsignedInt } from "@marcbachmann/cel-js/evaluator";
import ipaddr from "ipaddr.js";
import { isRecord } from "../../is-record.js";
import type { ParameterType } from "../model.js";
import { parseTime } from "../time.js";

const INTEGER = /^-?\d{1,20}$/;
const DECIMAL = /^-?\d{1,40}(\.\d{1,40})?([eE][+-]?\d{1,3})?$/;
const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;
const DURATION_PART = /(\d{0,19})(?:\.(\d{0,18}))?(ns|us|µs|ms|s|m|h)/y;
const MAX_DURATION_CHARACTERS = 64;
const MAX_ADDRESS_CHARACTERS = 64;
export const SECOND_NS = 1_000_000_000n;
/** Ten thousand years, as in CEL. */
const MAX_DURATION_NS = 315_576_000_000n * SECOND_NS;
const UNIT_NS: Record<string, bigint> = {
  ns: 1n,
  us: 1000n,
  µs: 1000n,
  ms: 1_000_000n,
  s: SECOND_NS,
  m: 60n * SECOND_NS,
  h: 3600n * SECOND_NS,
};

const EXPECTED: Record<ParameterType["kind"], string> = {
  any: "a JSON value",
  bool: "true or false",
  bytes: "base64 text",
  double: "a number",
  duration: 'a duration like "1h30m", within 10,000 years',
  int: "a whole number (as text, beyond 2^53)",
  ipaddress: 'an IP address like "192.0.2.1"',
  list: "an array",
  map: "an object",
  string: "text",
  timestamp: 'an RFC 3339 time like "2030-01-31T17:00:00Z"',
  uint: "a whole number that is not negative (as text, beyond 2^53)",
};

export class IpAddress {
  readonly #address: ipaddr.IPv4 | ipaddr.IPv6;

  private constructor(address: ipaddr.IPv4 | ipaddr.IPv6) {
    this.#address = address;
  }

  /** An IPv4 address mapped into IPv6, as dual-stack sockets report one, is that IPv4 address. */
  static parse(text: string): IpAddress | undefined {
    return isAddress(text) ? new IpAddress(ipaddr.process(text)) : undefined;
  }

  isIn(cidr: string): boolean {
    if (!isAddress(cidr.split("/", 1)[0] ?? "") || !ipaddr.isValidCIDR(cidr)) {
      throw new Error('in_cidr needs a range like "192.0.2.0/24"');
    }
    const [network, bits] = ipaddr.parseCIDR(cidr);
    const mapped = network instanceof ipaddr.IPv6 && network.isIPv4MappedAddress();
    const address =
      mapped && this.#address instanceof ipaddr.IPv4 ? this.#address.toIPv4MappedAddress() : this.#address;
    return address.kind() === network.kind() && address.match(network, bits);
  }

  toString(): string {
    return this.#address.toString();
  }
}

/** Octal, hexadecimal and shortened IPv4 forms are refused: programs disagree on what they mean. */
function isAddress(text: string): boolean {
  if (text.length > MAX_ADDRESS_CHARACTERS) return false;
  if (!text.includes(":")) return ipaddr.IPv4.isValidFourPartDecimal(text);
  const last = text.slice(text.lastIndexOf(":") + 1);
  if (!last.includes(".")) return ipaddr.IPv6.isValid(text);
  // The library would take "::192.0.2.1" for a mapped address, which it is not.
  return text !== `::${last}` && ipaddr.IPv4.isValidFourPartDecimal(last) && ipaddr.IPv6.isValid(text);
}

/** Turns a value of a context into one of CEL. What it throws reads "must be …". */
export function toCelValue(value: unknown, type: ParameterType): unknown {
  const converted = convert(value, type);
  if (converted === undefined) throw new Error(`must be ${EXPECTED[type.kind]}`);
  return converted;
}

function convert(value: unknown, type: ParameterType): unknown {
  switch (type.kind) {
    case "any":
      if (Array.isArray(value)) return convert(value, { kind: "list", of: type });
      return isRecord(value) ? convert(value, { kind: "map", of: type }) : value;
    case "list":
      return Array.isArray(value) ? value.map((item) => toCelValue(item, type.of)) : undefined;
    case "map":
      if (!isRecord(value)) return undefined;
      return new Map(Object.entries(value).map(([key, item]) => [key, toCelValue(item, type.of)]));
    case "bool":
      return typeof value === "boolean" ? value : undefined;
    case "double":
      if (typeof value === "string" && DECIMAL.test(value)) return Number(value);
      return typeof value === "number" ? value : undefined;
    case "int": {
      const integer = toInteger(value);
      return integer !== undefined && BigInt.asIntN(64, integer) === integer ? integer : undefined;
    }
    case "uint": {
      const integer = toInteger(value);
      return integer !== undefined && BigInt.asUintN(64, integer) === integer ? new UnsignedInt(integer) : undefined;
    }
    default:
      return typeof value === "string" ? fromText(value, type.kind) : undefined;
  }
}

function fromText(text: string, kind: "string" | "bytes" | "duration" | "ipaddress" | "timestamp"): unknown {
  switch (kind) {
    case "string":
      return text;
    case "bytes":
      if (text.length % 4 !== 0 || !BASE64.test(text)) return undefined;
      return Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
    case "duration":
      return parseDuration(text);
    case "ipaddress":
      return IpAddress.parse(text);
    case "timestamp": {
      const timeMs = parseTime(text);
      return timeMs === undefined ? undefined : new Date(timeMs);
    }
  }
}

function toInteger(value: unknown): bigint | undefined {
  if (typeof value === "number") return Number.isSafeInteger(value) ? BigInt(value) : undefined;
  return typeof value === "string" && INTEGER.test(value) ? BigInt(value) : undefined;
}

function parseDuration(text: string): Duration | undefined {
  const unsigned = text.replace(/^[+-]/, "");
  if (unsigned === "0") return new Duration(0n, 0);
  if (unsigned === "" || unsigned.length > MAX_DURATION_CHARACTERS) return undefined;
  let totalNs = 0n;
  DURATION_PART.lastIndex = 0;
  while (DURATION_PART.lastIndex < unsigned.length) {
    const [, whole = "", fraction = "", unit = ""] = DURATION_PART.exec(unsigned) ?? [];
    if (whole + fraction === "") return undefined;
    totalNs += (BigInt(whole + fraction) * (UNIT_NS[unit] ?? 0n)) / 10n ** BigInt(fraction.length);
  }
  return durationOf(text.startsWith("-") ? -totalNs : totalNs);
}

/** Its seconds and its fraction have the same sign. Undefined if it is out of range. */
export function durationOf(totalNs: bigint): Duration | undefined {
  if (totalNs > MAX_DURATION_NS || totalNs < -MAX_DURATION_NS) return undefined;
  return new Duration(totalNs / SECOND_NS, Number(totalNs % SECOND_NS));
}
