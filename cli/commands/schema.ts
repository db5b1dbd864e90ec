import type { Command } from "commander";
import { invalid, TallystickError } from "../../core/errors.js";
import type { Deployment } from "../../sdk/vault/types.js";
import { when } from "../arguments.js";
import { type ClientFlags, clientCommand, offlineCommand, withVault } from "../connection.js";
import { readBytes, readContext } from "../files.js";
import { counted, emit, print, printJson, report, table } from "../output.js";

type DeployFlags = ClientFlags & { force?: boolean };

const FORCE = ["--force", "even if stored relationships would no longer fit"] as const;

export function addSchemaCommands(program: Command): void {
  const schema = program.command("schema").description("validate, deploy, compare and convert schemas");

  offlineCommand(schema, "validate <file>", "check a .ipl, .zed or .fga file; needs no node").action(validate);

  clientCommand(schema, "deploy <file>", "make it the vault's schema")
    .option(...FORCE)
    .action(async (file: string, flags: DeployFlags) => {
      const { text } = await read(file);
      reportDeployment(flags, await withVault(flags, (vault) => vault.schema.deploy(text, { force: flags.force })));
    });

  clientCommand(schema, "diff <file>", "compare it with the vault's schema")
    .option("--impact", "also list who would gain or lose which access")
    .option("--context <json>", "values for conditions under --impact, or @FILE")
    .action(diff);

  clientCommand(schema, "show [version]", "print the vault's schema")
    .option("--at <when>", "as it was at a height or an RFC 3339 time", when)
    .action(async (version: string | undefined, flags: ClientFlags & { at?: number | string }) => {
      const shown = await withVault(flags, (vault) => vault.schema.show({ version: versionOf(version), at: flags.at }));
      report(flags, shown, shown.text.replaceAll("\r\n", "\n").trimEnd());
    });

  clientCommand(schema, "history", "list the versions").action(async (flags: ClientFlags) => {
    const versions = await withVault(flags, (vault) => vault.schema.history());
    const rows = versions.map((one) => [one.version, one.height, one.time.toISOString(), one.actor, one.restores]);
    report(flags, versions, table(["VERSION", "HEIGHT", "TIME", "ACTOR", "RESTORES"], rows));
  });

  clientCommand(schema, "rollback [version]", "deploy an earlier version again; by default, the one before")
    .option(...FORCE)
    .action(async (version: string | undefined, flags: DeployFlags) => {
      const wanted = versionOf(version);
      reportDeployment(flags, await withVault(flags, (vault) => vault.schema.rollback(wanted, { force: flags.force })));
    });

  offlineCommand(schema, "convert <file>", "print a SpiceDB or OpenFGA model as .ipl").action(
    async (file: string, flags: { json?: boolean }) => {
      const { printSchema } = await import("../../core/schema/print.js");
      const text = printSchema((await read(file)).schema);
      if (flags.json) printJson({ text });
      else await emit(text);
    },
  );
}

async function read(file: string) {
  const { readSchemaFile } = await import("../../core/files/schema-file.js");
  return readSchemaFile(file, readBytes);
}

function versionOf(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw invalid(`"${text}" is not a version. See \`tallystick schema history\`.`);
}

async function validate(file: string, flags: { json?: boolean }): Promise<void> {
  try {
    const { schema } = await read(file);
    const summary = `${counted(schema.types.size, "type")}, ${counted(schema.conditions.size, "condition")}`;
    report(flags, { valid: true, errors: [] }, `${file} is valid: ${summary}`);
  } catch (error) {
    if (!(error instanceof TallystickError) || error.kind === "NotFound") throw error;
    process.exitCode = 1;
    report(flags, { valid: false, errors: error.message.split("\n") }, error.message);
  }
}

function reportDeployment(flags: ClientFlags, deployment: Deployment): void {
  const { version, height, stranded } = deployment;
  const caveat = stranded > 0 ? `; ${counted(stranded, "relationship")} stranded` : "";
  report(flags, deployment, `schema version ${version} is active from height ${height}${caveat}`);
}

async function diff(file: string, flags: ClientFlags & { impact?: boolean; context?: string }): Promise<void> {
  const { text } = await read(file);
  const context = await readContext(flags.context);
  await withVault(flags, async (vault) => {
    const difference = await vault.schema.diff(text);
    const impact = flags.impact ? vault.schema.impact(text, { context }) : undefined;
    if (flags.json) return printJson({ ...difference, impact: await impact?.toArray() });
    if (difference.changes.length === 0) print(`no change from version ${difference.version}`);
    for (const { breaking, path, description, stranded } of difference.changes) {
      const strands = stranded > 0 ? ` (strands ${counted(stranded, "relationship")})` : "";
      print(`${breaking ? "breaking  " : "compatible"}  ${path}: ${description}${strands}`);
    }
    for await (const { subject, permission, resource, before, after } of impact ?? []) {
      const verb = after === "allowed" || before === "denied" ? "gains" : "loses";
      await emit(`${subject} ${verb} ${permission} on ${resource} (${before} -> ${after})\n`);
    }
  });
}
