import type { Command } from "commander";
import { TallystickError } from "../../core/errors.js";
import { required, when, wholeNumber } from "../arguments.js";
import { type ClientFlags, clientCommand, withVault } from "../connection.js";
import { readBytes, readContext } from "../files.js";
import { emit, printJson, report } from "../output.js";

interface WriteFlags extends ClientFlags {
  requestId?: string;
  ifVersion?: number;
}

interface RelationshipFlags extends WriteFlags {
  condition?: string;
  context?: string;
  expires?: string;
}

export function addWriteCommands(program: Command): void {
  writeCommand(program, "write <resource> <relation> <subject>", "add a relationship, and print the height")
    .option("--condition <name>", "a condition of the schema")
    .option("--context <json>", "values to store for the condition, or @FILE")
    .option("--expires <time>", "an RFC 3339 time from which it no longer holds")
    .action(async (resource: string, relation: string, subject: string, flags: RelationshipFlags) => {
      const context = await readContext(flags.context);
      const name = context ? required(flags.condition, "--condition with --context") : flags.condition;
      const condition = name === undefined ? undefined : { name, context };
      const relationship = { resource, relation, subject, condition, expiresAt: flags.expires };
      const result = await withVault(flags, (vault) => vault.relationships.write(relationship, writeOptions(flags)));
      report(flags, result, String(result.height));
    });

  writeCommand(program, "delete <resource> <relation> <subject>", "remove a relationship, and print the height").action(
    async (resource: string, relation: string, subject: string, flags: WriteFlags) => {
      const relationship = { resource, relation, subject };
      const result = await withVault(flags, (vault) => vault.relationships.delete(relationship, writeOptions(flags)));
      report(flags, result, String(result.height));
    },
  );

  addEntityCommands(program.command("entity").description("keep bytes under a key, with proofs"));
}

function addEntityCommands(entity: Command): void {
  const ifVersion = [
    "--if-version <n>",
    "fail unless it has this version; 0 if it must not exist",
    wholeNumber(0),
  ] as const;

  clientCommand(entity, "get <key>", "print the value, exactly; with --json, in base64")
    .option("--at <when>", "a height or an RFC 3339 time in the past", when)
    .action(async (key: string, flags: ClientFlags & { at?: number | string }) => {
      const found = await withVault(flags, (vault) => vault.entities.get(key, { at: flags.at }));
      if (found === undefined) throw new TallystickError("NotFound", `The vault has no entity "${key}".`);
      if (flags.json) printJson({ version: found.version, value: Buffer.from(found.value).toString("base64") });
      else await emit(found.value);
    });

  writeCommand(entity, "set <key> <file>", "store a file's bytes (- for standard input), and print the version")
    .option(...ifVersion)
    .action(async (key: string, file: string, flags: WriteFlags) => {
      const value = await readBytes(file);
      const result = await withVault(flags, (vault) => vault.entities.set(key, value, writeOptions(flags)));
      report(flags, result, String(result.version));
    });

  writeCommand(entity, "delete <key>", "remove an entity, and print the height")
    .option(...ifVersion)
    .action(async (key: string, flags: WriteFlags) => {
      const result = await withVault(flags, (vault) => vault.entities.delete(key, writeOptions(flags)));
      report(flags, result, String(result.height));
    });
}

function writeCommand(parent: Command, usage: string, description: string): Command {
  return clientCommand(parent, usage, description).option(
    "--request-id <id>",
    "makes the write safe to repeat for a day",
  );
}

function writeOptions({ requestId, ifVersion }: WriteFlags) {
  return { requestId, ifVersion };
}
