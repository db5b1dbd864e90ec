import { type Command, Option } from "commander";
import type { TokenRole } from "../../sdk/admin/tokens.js";
import { durationMs, required } from "../arguments.js";
import { type ClientFlags, clientCommand, wasGiven, withClient } from "../connection.js";
import { note, report, table } from "../output.js";

interface CreateFlags extends ClientFlags {
  role?: TokenRole;
  expires?: number;
  description?: string;
}

export function addTokenCommands(program: Command): void {
  const token = program.command("token").description("tokens for the cluster, or for the --org or --vault given");

  clientCommand(token, "create", "print a new token, this once")
    .addOption(new Option("--role <role>", "what it may do").choices(["reader", "writer", "admin"]))
    .option("--expires <duration>", "how long it lasts, such as 12h or 30d (default: until revoked)", durationMs)
    .option("--description <text>", "what an organization's or a vault's token is for")
    .action(async (flags: CreateFlags, command: Command) => {
      const role = required(flags.role, "--role reader, writer or admin");
      const wanted = { ...scopeOf(flags, command), role, expiresInMs: flags.expires, description: flags.description };
      const created = await withClient(flags, ({ admin }) => admin.tokens.create(wanted));
      report(flags, created, created.token);
      if (!flags.json) note(`${created.id}: ${role} of the ${created.scope}, expires ${created.expiresAt ?? "never"}`);
    });

  clientCommand(token, "list", "list the tokens").action(async (flags: ClientFlags, command: Command) => {
    const { organization } = scopeOf(flags, command);
    const tokens = await withClient(flags, ({ admin }) => admin.tokens.list({ organization }));
    const rows = tokens.map((one) => [one.id, one.role, one.scope, one.vault?.name, one.expiresAt, one.description]);
    report(flags, tokens, table(["ID", "ROLE", "SCOPE", "VAULT", "EXPIRES", "DESCRIPTION"], rows));
  });

  clientCommand(token, "revoke <id>", "revoke a token").action(
    async (id: string, flags: ClientFlags, command: Command) => {
      const { organization } = scopeOf(flags, command);
      await withClient(flags, ({ admin }) => admin.tokens.revoke(id, { organization }));
      report(flags, { revoked: id }, `revoked ${id}`);
    },
  );
}

function scopeOf(flags: ClientFlags, command: Command): { organization?: string; vault?: string } {
  if (wasGiven(command, "vault")) return { organization: flags.org, vault: flags.vault };
  return wasGiven(command, "org") ? { organization: flags.org } : {};
}
