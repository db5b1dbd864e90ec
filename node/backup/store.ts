import { isAbsolute, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { TallystickError } from "../../core/errors.js";
import type { Destination } from "../../proto/generated/tallystick/v1/cluster.js";
import { DirectoryStore } from "./directory-store.js";

const MAX_URL_LENGTH = 1024;
const S3_PARAMETERS = ["region", "endpoint"];

/** Files under one location. A path is a list of plain names. */
export interface Store {
  /** All or nothing, and durable when it resolves. */
  write(path: readonly string[], chunks: AsyncIterable<Uint8Array>): Promise<void>;
  /** NotFound if there is no such file. */
  read(path: readonly string[]): AsyncIterable<Uint8Array>;
  /** The names of the files and folders in a folder; none if it does not exist. */
  children(path: readonly string[]): Promise<string[]>;
  /** Succeeds if the file is already gone. */
  remove(path: readonly string[]): Promise<void>;
  close(): void;
}

export interface S3Location {
  bucket: string;
  prefix: string[];
  region: string | undefined;
  endpoint: string | undefined;
}

/** The AWS client is loaded only when it is needed. */
export async function withStore<T>(url: string, work: (store: Store) => Promise<T>): Promise<T> {
  const location = parseLocation(url);
  const store =
    typeof location === "string" ? new DirectoryStore(location) : new (await import("./s3-store.js")).S3Store(location);
  try {
    return await work(store);
  } finally {
    store.close();
  }
}

/** An absolute directory, or a place in a bucket. */
export function parseLocation(url: string): string | S3Location {
  const refuse = (problem: string) =>
    new TallystickError("InvalidArgument", `${problem} Give an absolute directory, or s3://BUCKET/PREFIX.`);
  if (url.length > MAX_URL_LENGTH || /\p{Cc}/u.test(url)) throw refuse("The backup's location is not a usable path.");
  if (isAbsolute(url)) return resolve(url);
  if (!URL.canParse(url)) throw refuse("The backup's location is neither a full path nor a URL.");
  const { protocol, hostname, host, pathname, searchParams, username, password } = new URL(url);
  const segments = segmentsOf(pathname);
  if (segments === undefined) throw refuse('A "%" in a URL must be written as "%25".');
  if (protocol === "file:" && host === "") return resolve(fileURLToPath(url));
  if (protocol !== "s3:" || hostname === "") throw refuse("Backups cannot be kept at that kind of URL.");
  const endpoint = searchParams.get("endpoint") || undefined;
  const isForeign = [...searchParams.keys()].some((name) => !S3_PARAMETERS.includes(name));
  if (username !== "" || password !== "" || host !== hostname || isForeign || endpoint?.includes("@")) {
    throw refuse('An s3:// URL takes only the parameters "region" and "endpoint"; credentials come from the node.');
  }
  if (endpoint !== undefined && !(/^https?:\/\//.test(endpoint) && URL.canParse(endpoint))) {
    throw refuse("The endpoint must be an http:// or https:// URL.");
  }
  return { bucket: hostname, prefix: segments, region: searchParams.get("region") || undefined, endpoint };
}

function segmentsOf(pathname: string): string[] | undefined {
  try {
    const segments = pathname.split("/").filter(Boolean).map(decodeURIComponent);
    return segments.some((segment) => /[/\p{Cc}]/u.test(segment)) ? undefined : segments;
  } catch {
    return undefined;
  }
}

/** For commands that run where they are typed, so that a relative directory means something. */
export function absoluteLocation(url: string): string {
  return /^[a-z][a-z0-9+.-]+:\/\//i.test(url) ? url : resolve(url);
}

export function destinationOf(destinations: readonly Destination[], region: string): string | undefined {
  const find = (name: string) => destinations.find((destination) => destination.region === name);
  return (find(region) ?? find(""))?.url;
}
