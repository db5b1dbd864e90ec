import { type Command, Option } from "commander";
import { EXPORT_FORMATS, type ExportFormat, writeRelationships } from "../../core/files/write-relationships.js";
import { confirm, when } from "../arguments.js";
import { type ClientFlags, clientCommand, withVault } from "../connection.js";
import { counted, emit, report } from "../output.js";

interface ImportFlags extends ClientFlags {
  replace?: boolean;
  yes?: boolean;
  force?: boolean;
  encoding?: string;
}

interface ExportFlags extends ClientFlags {
  format?: ExportFormat;
  at?: number | string;
  resource?: string;
  relation?: string;
  subject?: string;
}

export function addImportCommands(program: Command): void {
  clientCommand(program, "import <file>", "write the relationships of a file; a bad row stops it before any is written")
    .option("--replace", "remove all other relationships, in the same instant")
    .option("--encoding <name>", "the code page of a file that is not Unicode, such as windows-1252")
    .option("--yes", "confirm --replace")
    .option("--force", "even if the file's schema strands relationships, or --replace would empty the vault")
    .action(async (file: string, flags: ImportFlags) => {
      if (flags.replace) await confirm(flags.yes, "--replace removes every relationship that is not in the file.");
      const { importFile } = await import("../import-file.js");
      const result = await withVault(flags, (vault) => importFile(vault, file, flags));
      report(flags, result, `imported ${counted(result.count, "relationship")} at height ${result.height}`);
    });

  clientCommand(program, "export", "print the relationships, each one proven")
    .addOption(new Option("--format <format>", "csv unless --json is given").choices(EXPORT_FORMATS))
    .option("--at <when>", "a height or an RFC 3339 time in the past", when)
    .option("--resource <object>", "only those of this resource")
    .option("--relation <name>", "only those with this relation")
    .option("--subject <subject>", "only those of this subject")
    .action(async (flags: ExportFlags) => {
      const { resource, relation, subject, at, format = flags.json ? "json" : "csv" } = flags;
      await withVault(flags, async (vault) => {
        const rows = vault.relationships.list({ resource, relation, subject }, { at });
        for await (const text of writeRelationships(format, rows)) await emit(text);
      });
    });
}
