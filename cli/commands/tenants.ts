import type { Command } from "commander";
import { confirm, required, wholeNumber } from "../arguments.js";
import { type ClientFlags, clientCommand, withClient, withVault } from "../connection.js";
import { report, table, withProgress } from "../output.js";
import { TrustStore } from "../trust-store.js";

type Confirmable = ClientFlags & { yes?: boolean };

export function addTenantCommands(program: Command): void {
  addOrganizationCommands(program.command("org").description("organizations: tenants, each in one region"));
  addVaultCommands(program.command("vault").description("the vaults of the organization named by --org"));
}

function addOrganizationCommands(org: Command): void {
  clientCommand(org, "create <name>", "create an organization, with no vault, and print its id")
    .option("--region <name>", "where its data lives (default: the region of the node that is called)")
    .action(async (name: string, flags: ClientFlags & { region?: string }) => {
      const created = await withClient(flags, ({ admin }) =>
        admin.organizations.create(name, { region: flags.region }),
      );
      report(flags, created, created.id);
    });

  clientCommand(org, "list", "list the organizations").action(async (flags: ClientFlags) => {
    const organizations = await withClient(flags, ({ admin }) => admin.organizations.list());
    const rows = organizations.map(({ id, name, region, state }) => [id, name, region, state]);
    report(flags, organizations, table(["ID", "NAME", "REGION", "STATE"], rows));
  });

  clientCommand(org, "move <name>", "move an organization's data to another region")
    .option("--region <name>", "the region to move to")
    .option("--yes", "confirm")
    .action(async (name: string, flags: Confirmable & { region?: string }) => {
      const region = required(flags.region, "--region");
      const consequence = `This takes all data of ${name} to the region ${region}, and holds its writes meanwhile.`;
      await confirm(flags.yes, consequence);
      await withClient(flags, ({ admin }) =>
        withProgress((onStep) => admin.organizations.move(name, { region, confirm: true, onStep })),
      );
      report(flags, { moved: name, region }, `${name} lives in ${region}`);
    });

  clientCommand(org, "limit <name>", "limit an organization's calls on each node")
    .option("--per-second <n>", "the steady rate", wholeNumber(1))
    .option("--burst <n>", "calls at once after a pause (default: one second's worth)", wholeNumber(1))
    .option("--none", "lift the limit")
    .action(async (name: string, flags: ClientFlags & { perSecond?: number; burst?: number; none?: boolean }) => {
      const limit = flags.none
        ? undefined
        : { callsPerSecond: required(flags.perSecond, "--per-second or --none"), burst: flags.burst };
      const changed = await withClient(flags, ({ admin }) => admin.organizations.setRateLimit(name, limit));
      const outcome = limit ? `may make ${limit.callsPerSecond} calls a second` : "has no limit";
      report(flags, changed, `${name} ${outcome}`);
    });

  clientCommand(org, "delete <name>", "delete an organization, with its vaults and tokens")
    .option("--yes", "confirm")
    .action(async (name: string, flags: Confirmable) => {
      await confirmOnTerminal(flags, `This destroys every vault of ${name}, with its history.`);
      await withClient(flags, ({ admin }) => admin.organizations.delete(name));
      new TrustStore(process.env).reset({ hosts: flags.host, organization: name });
      report(flags, { deleted: name }, `deleted ${name}`);
    });
}

function addVaultCommands(vault: Command): void {
  clientCommand(vault, "create <name>", "create a vault, and print its id").action(
    async (name: string, flags: ClientFlags) => {
      const created = await withClient(flags, ({ admin }) => admin.vaults.create(flags.org, name));
      report(flags, created, created.id);
    },
  );

  clientCommand(vault, "list", "list the vaults").action(async (flags: ClientFlags) => {
    const vaults = await withClient(flags, ({ admin }) => admin.vaults.list(flags.org));
    const rows = vaults.map(({ id, name, createdAt }) => [id, name, createdAt]);
    report(flags, vaults, table(["ID", "NAME", "CREATED"], rows));
  });

  clientCommand(vault, "key [name]", "print the key that verifies the vault's receipts").action(
    async (name: string | undefined, flags: ClientFlags) => {
      const verifierKey = await withVault({ ...flags, vault: name ?? flags.vault }, (one) => one.verifierKey());
      report(flags, { verifierKey }, verifierKey);
    },
  );

  clientCommand(vault, "delete <name>", "delete a vault, and destroy its keys")
    .option("--yes", "confirm")
    .action(async (name: string, flags: Confirmable) => {
      await confirmOnTerminal(flags, `This destroys the vault ${name}, with its history.`);
      await withClient(flags, ({ admin }) => admin.vaults.delete(flags.org, name));
      new TrustStore(process.env).reset({ hosts: flags.host, organization: flags.org, vault: name });
      report(flags, { deleted: name }, `deleted ${name}`);
    });
}

/** A script that names what it deletes has said enough. A person at a terminal is asked once more. */
function confirmOnTerminal(flags: Confirmable, consequence: string): Promise<void> {
  return confirm(flags.yes || !process.stdin.isTTY, consequence);
}
