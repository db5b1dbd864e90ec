import type { Command } from "commander";
import { wholeNumber } from "../arguments.js";
import type { CertificateFile } from "../certificate-files.js";
import { offlineCommand } from "../connection.js";
import { report, table } from "../output.js";

interface CertsFlags {
  region: string;
  days: number;
  json?: boolean;
}

const DAYS = ["--days <n>", "how long the certificates last", wholeNumber(1, 3650), 365] as const;
const EXAMPLE = `
Example:
  tallystick certs create pki eu/a.example eu/b.example,192.0.2.7 us/c.example

pki/a.example is then the --certs of that node. Clients need pki/ca.crt, and \`init\` also needs
--cert pki/admin.crt --key pki/admin.key. Keep pki/ca.key away from the nodes.`;

export function addCertsCommands(program: Command): void {
  const certs = program.command("certs").description("make and renew certificates").addHelpText("after", EXAMPLE);

  offlineCommand(certs, "create <dir> <nodes...>", "make a CA, unless there is one, and a certificate for each node")
    .usage("[options] <dir> <[REGION/]HOST[,HOST...]>...")
    .option("--region <name>", "the region of nodes that name none", "default")
    .option(...DAYS)
    .addHelpText("after", EXAMPLE)
    .action(async (directory: string, nodes: string[], flags: CertsFlags) => {
      const { createCertificates } = await import("../certificate-files.js");
      describe(flags, await createCertificates(directory, nodes, flags));
    });

  offlineCommand(certs, "renew <dir>", "issue every certificate anew; nodes load theirs without a restart")
    .option(...DAYS)
    .action(async (directory: string, flags: CertsFlags) => {
      const { renewCertificates } = await import("../certificate-files.js");
      describe(flags, await renewCertificates(directory, flags.days));
    });

  offlineCommand(certs, "list <dir>", "say when each certificate expires").action(
    async (directory: string, flags: CertsFlags) => {
      describe(flags, await (await import("../certificate-files.js")).listCertificates(directory));
    },
  );
}

function describe(flags: CertsFlags, files: readonly CertificateFile[]): void {
  const rows = files.map(({ path, identity, notAfterMs }) => [
    path,
    identity?.kind === "node" ? `node in ${identity.region}` : (identity?.kind ?? "authority"),
    new Date(notAfterMs).toISOString(),
  ]);
  report(flags, files, table(["CERTIFICATE", "FOR", "EXPIRES"], rows));
}
