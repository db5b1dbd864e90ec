import { resolve } from "node:path";
import type { Command } from "commander";
import { invalid } from "../../core/errors.js";
import { VERSION } from "../../node/version.js";
import type { StoredBackup } from "../../sdk/admin/backups.js";
import { repeated, required, wholeNumber } from "../arguments.js";
import { type ClientFlags, clientCommand, offlineCommand, wasGiven, withClient } from "../connection.js";
import { readOneValue } from "../files.js";
import { report, table, withProgress } from "../output.js";
import { exitOneIfUnproven } from "../verdict.js";

interface BackupFlags extends ClientFlags {
  name?: string;
  regionUrl?: string[];
  keep?: number;
  keys?: string;
  data?: string;
  region?: string;
  adminTokenFile?: string;
}

const REGION_URL = ["--region-url <region=url>", "one region's own location; repeatable", repeated] as const;
const WHICH = ["--name <name>", "which backup (default: the newest)"] as const;

export function addBackupCommands(program: Command): void {
  const backup = program.command("backup").description("encrypted backups, in a directory on the nodes or at s3://");

  clientCommand(backup, "create <url>", "back the cluster up while it runs, and verify the copy")
    .option(...REGION_URL)
    .option("--name <name>", "a name makes it safe to repeat (default: the time)")
    .option("--keep <n>", "afterwards, delete all but the newest n backups there", wholeNumber(1))
    .action(create);

  clientCommand(backup, "list <url>", "list the complete backups; through the nodes if --host is given")
    .option(...REGION_URL)
    .action(async (url: string, flags: BackupFlags, command: Command) => {
      const stored = wasGiven(command, "host")
        ? await withClient(flags, ({ admin }) => admin.backups.list(locationOf(url, flags)))
        : await (await import("../../node/backup/catalog.js")).listBackups(absolute(url));
      report(flags, stored, describe(stored));
    });

  clientCommand(backup, "verify <url>", "read a backup back whole; exits 1 if it is damaged")
    .option(...REGION_URL)
    .option(...WHICH)
    .option("--keys <dir>", "verify on this machine with these master keys, rather than through the nodes")
    .action(verify);

  offlineCommand(program, "restore <url>", "make the first node of a new cluster from a backup")
    .option("--data <dir>", "an empty directory for the node")
    .option("--keys <dir>", "the master keys that the backup was made under")
    .option(...WHICH)
    .option("--region <name>", "the region of this node, when the backup has several")
    .option(...REGION_URL)
    .option("--admin-token-file <file>", "add this admin token to those of the backup")
    .action(restore);
}

async function create(url: string, flags: BackupFlags): Promise<void> {
  const bytesOf = (parts: readonly { bytes: number }[]) => parts.reduce((sum, part) => sum + part.bytes, 0);
  const made = await withClient(flags, ({ admin }) =>
    withProgress((show) =>
      admin.backups.create(locationOf(url, flags), {
        name: flags.name,
        keep: flags.keep,
        onProgress: ({ parts }) => show(`backing up: ${bytesOf(parts)} bytes`),
      }),
    ),
  );
  report(flags, made, `backup ${made.name} is complete and verified: ${bytesOf(made.parts)} bytes`);
}

function verify(url: string, flags: BackupFlags): Promise<void> {
  const { name, keys } = flags;
  return exitOneIfUnproven(flags, async () => {
    const stored = await withProgress(async (show) => {
      show("verifying");
      if (keys === undefined) {
        return withClient(flags, ({ admin }) => admin.backups.verify(locationOf(url, flags), { name }));
      }
      const { verifyBackup } = await import("../../node/backup/catalog.js");
      return verifyBackup({ url: absolute(url), name, keysDirectory: resolve(keys) });
    });
    report(flags, { valid: true, backups: stored }, ["verified", ...describe(stored)]);
  });
}

async function restore(url: string, flags: BackupFlags): Promise<void> {
  const dataDirectory = resolve(required(flags.data, "--data, an empty directory"));
  const keysDirectory = resolve(required(flags.keys, "--keys, the master keys that the backup was made under"));
  const { restoreBackup } = await import("../../node/backup/restore.js");
  const { storeFlags } = await import("../../node/config.js");
  const token = flags.adminTokenFile && (await readOneValue(flags.adminTokenFile, "a token"));
  const restored = await withProgress((show) =>
    restoreBackup({
      url: absolute(url),
      name: flags.name,
      region: flags.region,
      otherRegions: regionUrls(flags),
      dataDirectory,
      keysDirectory,
      token,
      version: VERSION,
      onProgress: (done, total) => show(`restored ${done} of ${total} bytes`),
    }),
  );
  storeFlags(dataDirectory, { region: restored.region, keys: keysDirectory });
  report(flags, restored, [
    `restored ${restored.name} as the first node of cluster ${restored.clusterId}, in the region ${restored.region}`,
    `Start it with: tallystick serve --data ${dataDirectory} --listen ADDRESS. Other nodes --join it; do not run init.`,
    ...restored.awaitingRegions.map((region) => `The first node to join in ${region} restores that region's part.`),
  ]);
}

function locationOf(url: string, flags: BackupFlags): Record<string, string> {
  return { "": absolute(url), ...regionUrls(flags) };
}

function regionUrls({ regionUrl = [] }: BackupFlags): Record<string, string> {
  const entries = regionUrl.map((text) => {
    const [, region, url] = /^([^=]+)=(.+)$/.exec(text) ?? [];
    if (region && url) return [region, absolute(url)];
    throw invalid(`--region-url takes REGION=URL, not "${text}".`);
  });
  return Object.fromEntries(entries);
}

/** A node has another working directory. */
function absolute(url: string): string {
  return url.includes("://") ? url : resolve(url);
}

function describe(stored: readonly StoredBackup[]): string[] {
  const rows = stored.map((one) => [
    one.name,
    one.region,
    one.problem || new Date(one.createdMs).toISOString(),
    one.bytes,
  ]);
  return table(["NAME", "REGION", "CREATED", "BYTES"], rows);
}
