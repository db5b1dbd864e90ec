import type { Command } from "commander";
import { type ClientFlags, clientCommand, offlineCommand, wasGiven } from "../connection.js";
import { counted, report, table } from "../output.js";
import { checkpointSize, TrustStore } from "../trust-store.js";

export function addTrustCommands(program: Command): void {
  const trust = program.command("trust").description("the verifier keys and checkpoints that this machine remembers");

  offlineCommand(trust, "list", "list them").action((flags: { json?: boolean }) => {
    const entries = new TrustStore(process.env).list();
    const rows = entries.map((entry) => [entry.host, entry.name, checkpointSize(entry) - 1, entry.verifierKey]);
    report(flags, entries, table(["HOST", "VAULT", "HEIGHT", "VERIFIER KEY"], rows));
  });

  clientCommand(trust, "reset", "forget them all, or those of the --host, --org and --vault given").action(
    (flags: ClientFlags, command: Command) => {
      const forgotten = new TrustStore(process.env).reset({
        hosts: wasGiven(command, "host") ? flags.host : undefined,
        organization: wasGiven(command, "org") ? flags.org : undefined,
        vault: wasGiven(command, "vault") ? flags.vault : undefined,
      });
      report(flags, { forgotten }, `forgot ${counted(forgotten, "record")}`);
    },
  );
}
