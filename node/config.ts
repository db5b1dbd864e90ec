import { readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { z } from "zod";
import { invalid, messageOf } from "../core/errors.js";
import { decodeText } from "../core/files/text.js";
import { isEveryInterface, isLoopback, parseAddress } from "./addresses.js";
import { requireRegionName } from "./directory/region-name.js";
import { writeFileDurably } from "./storage/durable-files.js";

const FLAGS_FILE = "flags.json";
const FORMAT_VERSION = 1;

const FLAGS = z
  .object({
    dev: z.boolean(),
    listen: z.string(),
    socket: z.string(),
    join: z.array(z.string()),
    region: z.string(),
    advertise: z.string(),
    http: z.string(),
    certs: z.string(),
    insecure: z.boolean(),
    keys: z.string(),
    autoPromote: z.boolean(),
    cacheMb: z.number(),
    electionTimeoutMs: z.number(),
    logRetainedEntries: z.number(),
    replaceAfterMs: z.number(),
    logLevel: z.string(),
  })
  .partial();

/** What a node is started with, apart from its data directory, in which they are kept. */
export type NodeFlags = z.infer<typeof FLAGS>;

/** The flags given now, over those stored before. Empty text clears a stored flag. Nothing is written. */
export function resolveFlags(dataDirectory: string, given: NodeFlags): NodeFlags & { region: string } {
  const stored = storedFlags(dataDirectory);
  if (given.certs && given.insecure) throw invalid("--certs and --insecure exclude each other. Give one.");
  if (given.dev && stored?.dev === false) {
    throw invalid(`${dataDirectory} belongs to a cluster that needs tokens. Start it with \`tallystick serve\`.`);
  }
  if (stored?.region !== undefined && given.region !== undefined && given.region !== stored.region) {
    throw invalid(`This node is in the region ${stored.region}, which cannot change. Start a new node for another.`);
  }
  const merged: Record<string, unknown> = { ...stored };
  for (const [name, value] of Object.entries(given)) {
    if (value !== undefined) merged[name] = value === "" ? undefined : value;
  }
  if (given.insecure) merged.certs = undefined;
  if (given.certs) merged.insecure = undefined;

  const flags = FLAGS.parse(merged);
  for (const name of ["socket", "certs", "keys"] as const) flags[name] &&= resolve(flags[name]);
  if (flags.dev) flags.listen ??= "127.0.0.1:50051";
  validate(flags);
  return { ...flags, region: flags.region ?? "default" };
}

export function storeFlags(dataDirectory: string, flags: NodeFlags): void {
  const text = JSON.stringify({ format: FORMAT_VERSION, ...flags }, undefined, 2);
  writeFileDurably(join(dataDirectory, FLAGS_FILE), `${text}\n`);
}

function storedFlags(dataDirectory: string): NodeFlags | undefined {
  const path = join(dataDirectory, FLAGS_FILE);
  let stored: { format: number };
  try {
    stored = z.looseObject({ format: z.int() }).parse(JSON.parse(decodeText(readFileSync(path), path)));
    if (stored.format <= FORMAT_VERSION) return FLAGS.parse(stored);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === "ENOENT") return undefined;
    if (code !== undefined) throw invalid(`Cannot use ${dataDirectory} for --data: ${messageOf(error)}`);
    throw invalid(`${path} is damaged. Delete it, and give every flag again.`);
  }
  throw invalid(`${path} has format ${stored.format}, from a newer release. Upgrade Tallystick.`);
}

function validate(flags: NodeFlags): void {
  if (flags.listen === undefined && flags.socket === undefined) {
    throw invalid("A node needs --listen HOST:PORT, --socket PATH, or both. To try it out, run `tallystick dev`.");
  }
  if (flags.region !== undefined) requireRegionName(flags.region);
  for (const seed of flags.join ?? []) if (!seed.startsWith("unix:")) parseAddress(seed, "--join");
  if (flags.advertise !== undefined && isEveryInterface(parseAddress(flags.advertise, "--advertise").host)) {
    throw invalid("--advertise takes the one address under which other nodes reach this one.");
  }
  for (const name of ["listen", "http"] as const) {
    const address = flags[name];
    if (address === undefined || isLoopback(parseAddress(address, `--${name}`).host)) continue;
    if (flags.dev) throw invalid(`A dev node needs no token, so --${name} must be a loopback address.`);
    if (flags.certs === undefined && !flags.insecure) {
      throw invalid(
        `--${name} ${address} is not a loopback address. Give --certs DIR (see \`tallystick certs --help\`), ` +
          "or --insecure to let anyone on that network read and change everything.",
      );
    }
  }
}
