import { Command } from "commander";
import { VERSION } from "../node/version.js";
import { applyEnvironment } from "./arguments.js";
import { addBackupCommands } from "./commands/backup.js";
import { addCertsCommands } from "./commands/certs.js";
import { addCheckCommands } from "./commands/check.js";
import { addClusterCommands } from "./commands/cluster.js";
import { addHistoryCommands } from "./commands/history.js";
import { addImportCommands } from "./commands/import.js";
import { addKeyCommands } from "./commands/keys.js";
import { addSchemaCommands } from "./commands/schema.js";
import { addServeCommands } from "./commands/serve.js";
import { addTenantCommands } from "./commands/tenants.js";
import { addTestCommand } from "./commands/test.js";
import { addTokenCommands } from "./commands/tokens.js";
import { addTrustCommands } from "./commands/trust.js";
import { addWriteCommands } from "./commands/write.js";

/** Commands load what they need when they run, so that one command does not pay for SQLite or Kubernetes. */
export function createProgram(): Command {
  const program = new Command("tallystick")
    .description("An authorization database that proves its answers. Try `tallystick demo`.")
    .version(VERSION)
    .exitOverride()
    .hook("preAction", (_, command) => applyEnvironment(command, process.env))
    .addHelpText("after", "\nEvery flag is also a variable: --token-file is TALLYSTICK_TOKEN_FILE.");
  const sections = {
    "Run:": [addServeCommands],
    "Ask and change:": [addCheckCommands, addWriteCommands, addSchemaCommands, addImportCommands, addTestCommand],
    "Verify:": [addHistoryCommands, addTrustCommands],
    "Administer:": [
      addClusterCommands,
      addTenantCommands,
      addTokenCommands,
      addBackupCommands,
      addKeyCommands,
      addCertsCommands,
    ],
  };
  for (const [heading, adders] of Object.entries(sections)) {
    program.commandsGroup(heading);
    for (const add of adders) add(program);
  }
  return program;
}
