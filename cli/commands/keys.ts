import { join } from "node:path";
import type { Command } from "commander";
import { type ClientFlags, clientCommand, offlineCommand, withClient } from "../connection.js";
import { report } from "../output.js";

/** In an empty directory a new key would be of the first generation, and so no newer. */
const HOW_TO_ADD = "Add one by running `tallystick keys create` on a directory that holds that file.";

export function addKeyCommands(program: Command): void {
  const keys = program.command("keys").description("the master keys that wrap each vault's keys");

  offlineCommand(keys, "create <dir>", "add a new master key to the directory that --keys names").action(
    async (directory: string, flags: { json?: boolean }) => {
      const { Keyring } = await import("../../node/storage/keyring.js");
      const { id, fileName } = new Keyring(directory).create();
      const file = join(directory, fileName);
      report(flags, { id, file }, `wrote ${file} (${id}). Give it to every node of the region, and keep a copy.`);
    },
  );

  clientCommand(keys, "rotate", "wrap every vault key anew with the newest master key, online")
    .option("--region <name>", "only this region")
    .action(async (flags: ClientFlags & { region?: string }) => {
      const rotations = await withClient(flags, ({ admin }) => admin.keys.rotate({ region: flags.region }));
      const lines = rotations.map(({ region, keyFile, keyId, changed }) =>
        changed
          ? `${region} now uses ${keyFile} (${keyId})`
          : `${region} already uses its newest key, ${keyFile}. ${HOW_TO_ADD}`,
      );
      report(flags, rotations, lines);
    });
}
