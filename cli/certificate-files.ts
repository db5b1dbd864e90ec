import { existsSync, mkdirSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { invalid, TallystickError } from "../core/errors.js";
import {
  type CertificateSummary,
  createAuthority,
  describeCertificate,
  issueCertificate,
  type KeyPair,
} from "../core/pki/certificates.js";
import type { CertificateIdentity } from "../core/pki/identity.js";
import { requireRegionName } from "../node/directory/region-name.js";
import { writeFileDurably } from "../node/storage/durable-files.js";
import { readText } from "./files.js";

const AUTHORITY_DAYS = 20 * 365;
const PUBLIC = 0o644;
const NODE_NAME = /^(?:(?<region>[^/]+)\/)?(?<hosts>[\w*:][\w.*:-]*(?:,[\w.*:-]+)*)$/;

export type CertificateFile = CertificateSummary & { path: string };

interface Order {
  path: string;
  identity: CertificateIdentity;
  hosts?: readonly string[];
}

/** Each node gets a directory named after its first host, which is what its `--certs` takes. */
export async function createCertificates(
  directory: string,
  nodes: readonly string[],
  { region, days }: { region: string; days: number },
): Promise<CertificateFile[]> {
  const orders = nodes.map((node) => orderFor(directory, node, region));
  for (const [index, { path }] of orders.entries()) {
    if (!existsSync(path) && orders.findIndex((other) => other.path === path) === index) continue;
    throw new TallystickError(
      "Conflict",
      `${dirname(path)} is taken. Put another name first (NAME,HOST), or use \`tallystick certs renew\`.`,
    );
  }
  const authorityPath = join(directory, "ca.crt");
  if (!existsSync(authorityPath)) {
    writePair(authorityPath, await createAuthority({ days: AUTHORITY_DAYS, nowMs: Date.now() }));
    orders.push({ path: join(directory, "admin.crt"), identity: { kind: "admin" } });
  }
  return issue(directory, orders, days);
}

export async function renewCertificates(directory: string, days: number): Promise<CertificateFile[]> {
  const files = await listCertificates(directory);
  const orders = files.flatMap(({ path, identity, hosts }) => (identity ? [{ path, identity, hosts }] : []));
  return issue(directory, orders, days);
}

export async function listCertificates(directory: string): Promise<CertificateFile[]> {
  const describe = async (path: string) => ({ path, ...describeCertificate(await readText(path)) });
  const authority = await describe(join(directory, "ca.crt"));
  const nodes = readdirSync(directory).map((name) => join(directory, name, "tls.crt"));
  const issued = [join(directory, "admin.crt"), ...nodes.sort()].filter((path) => existsSync(path));
  return [authority, ...(await Promise.all(issued.map(describe)))];
}

function orderFor(directory: string, node: string, defaultRegion: string): Order {
  const { region = defaultRegion, hosts } = NODE_NAME.exec(node)?.groups ?? {};
  if (hosts === undefined || /(^|,)[^:,]*:\d+(,|$)/.test(hosts)) {
    throw invalid(`Name a node as [REGION/]HOST[,HOST...], with no port, not "${node}".`);
  }
  requireRegionName(region);
  const names = hosts.split(",");
  const folder = (names[0] ?? "").replace(/[*:]/g, "_");
  return { path: join(directory, folder, "tls.crt"), identity: { kind: "node", region }, hosts: names };
}

async function issue(directory: string, orders: readonly Order[], days: number): Promise<CertificateFile[]> {
  const certificate = await readText(join(directory, "ca.crt"));
  const authority = { certificate, key: await readText(join(directory, "ca.key")) };
  for (const order of orders) {
    writePair(order.path, await issueCertificate(authority, order, { days, nowMs: Date.now() }));
    if (order.identity.kind === "node") writeFileDurably(join(dirname(order.path), "ca.crt"), certificate, PUBLIC);
  }
  return listCertificates(directory);
}

function writePair(certificatePath: string, { certificate, key }: KeyPair): void {
  mkdirSync(dirname(certificatePath), { recursive: true, mode: 0o700 });
  writeFileDurably(certificatePath.replace(/\.crt$/, ".key"), key);
  writeFileDurably(certificatePath, certificate, PUBLIC);
}
