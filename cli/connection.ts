import { type Command, Option } from "commander";
import { invalid } from "../core/errors.js";
import type { Client, TlsOptions, VaultClient } from "../sdk/index.js";
import { list, required, wholeNumber } from "./arguments.js";
import { readOneValue, readText } from "./files.js";
import { note } from "./output.js";
import { TrustStore } from "./trust-store.js";

export interface ClientFlags {
  host: string[];
  token?: string;
  tokenFile?: string;
  ca?: string;
  tls?: boolean;
  cert?: string;
  key?: string;
  org: string;
  vault: string;
  verifierKey?: string;
  timeoutMs?: number;
  json?: boolean;
}

const DEFAULT_HOST = "127.0.0.1:50051";

function hostOption(): Option {
  return new Option("--host <addresses>", "nodes to call, comma-separated; unix:PATH for a socket")
    .argParser(list)
    .default([DEFAULT_HOST], DEFAULT_HOST);
}

/** A subcommand that calls a node. `usage` is its name and arguments. */
export function clientCommand(parent: Command, usage: string, description: string): Command {
  return parent
    .command(usage)
    .description(description)
    .optionsGroup("Connection:")
    .addOption(hostOption())
    .option("--token <token>", "the bearer token")
    .option("--token-file <file>", "a file that holds the token")
    .option("--ca <file>", "use TLS, and trust this authority")
    .option("--tls", "use TLS, and trust the system's authorities")
    .option("--cert <file>", "a client certificate, which `init` needs under TLS")
    .option("--key <file>", "the key of that certificate")
    .option("--org <name>", "the organization, by name or id", "default")
    .option("--vault <name>", "the vault, by name or id", "default")
    .option("--verifier-key <key>", "accept proofs from this key only")
    .option("--timeout-ms <ms>", "how long to wait for each call", wholeNumber(1))
    .optionsGroup("Options:")
    .option("--json", "print JSON");
}

/** A subcommand that needs no node. It ignores the usual flags of a connection, so that a script can pass them to all. */
export function offlineCommand(parent: Command, usage: string, description: string): Command {
  const command = parent.command(usage).description(description).option("--json", "print JSON");
  for (const flag of ["host", "token", "token-file", "ca", "org", "vault", "timeout-ms"]) {
    command.addOption(new Option(`--${flag} <ignored>`).hideHelp());
  }
  return command;
}

/** Whether a flag that has a default was given, on the command line or as a variable. */
export function wasGiven(command: Command, flag: string): boolean {
  return command.getOptionValueSource(flag) !== "default";
}

export async function withClient<Result>(
  flags: ClientFlags,
  work: (client: Client) => Promise<Result>,
): Promise<Result> {
  const { Client } = await import("../sdk/index.js");
  const client = await Client.connect({
    hosts: flags.host,
    token: flags.tokenFile === undefined ? flags.token?.trim() : await readOneValue(flags.tokenFile, "a token"),
    tls: await tlsOf(flags),
    timeoutMs: flags.timeoutMs,
    checkpoints: new TrustStore(process.env).forHosts(flags.host),
    logger: { warn: (message) => note(`warning: ${message}`) },
  });
  try {
    return await work(client);
  } finally {
    await client.close();
  }
}

export function withVault<Result>(flags: ClientFlags, work: (vault: VaultClient) => Promise<Result>): Promise<Result> {
  return withClient(flags, (client) =>
    work(client.organization(flags.org).vault(flags.vault, { verifierKey: flags.verifierKey })),
  );
}

async function tlsOf(flags: ClientFlags): Promise<TlsOptions | undefined> {
  if (!flags.ca && !flags.cert && !flags.tls) return undefined;
  return {
    ca: flags.ca && (await readPem(flags.ca)),
    cert: flags.cert && (await readPem(flags.cert)),
    key: flags.cert && (await readPem(required(flags.key, "--key with --cert"))),
  };
}

async function readPem(path: string): Promise<string> {
  const text = await readText(path);
  if (text.includes("-----BEGIN ")) return text;
  throw invalid(`${path} is not in PEM form: it has no "-----BEGIN" line.`);
}
