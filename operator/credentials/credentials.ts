import { randomBytes } from "node:crypto";
import { messageOf } from "../../core/errors.js";
import { newMasterKeyFile } from "../../core/master-key.js";
import { describeCertificate } from "../../core/pki/certificates.js";
import { type CertificateIdentity, identityUri } from "../../core/pki/identity.js";
import { Blocked } from "../kube/conditions.js";
import { secretNames } from "../manifests/names.js";
import { certificateHosts } from "../manifests/network.js";
import type { LedgerCluster } from "../resources/ledger-cluster.js";
import { renewAuthority, renewCertificate, type TlsFiles } from "./renewal.js";
import type { ClusterSecrets } from "./secrets.js";

/** What the operator needs to call a cluster's nodes. */
export interface Credentials {
  token: string;
  tls: { ca: string; cert: string; key: string };
}

export interface CredentialInputs {
  cluster: LedgerCluster;
  /** `hasData` regions have volumes, which a new key could not open. */
  regions: { name: string; hasData: boolean }[];
  /** For each region of a backup that is being restored, the Secret that holds its master keys. */
  keySources: ReadonlyMap<string, string>;
  clusterDomain: string;
  nowMs: number;
}

export async function readCredentials(
  secrets: ClusterSecrets,
  cluster: LedgerCluster,
): Promise<Credentials | undefined> {
  const { name } = cluster.metadata;
  const [admin, files] = await Promise.all([
    secrets.read(secretNames.admin(name)),
    secrets.read(cluster.spec.tls.operatorSecret ?? secretNames.operator(name)),
  ]);
  const { "ca.crt": ca, "tls.crt": cert, "tls.key": key } = files ?? {};
  return admin?.token && ca && cert && key ? { token: admin.token.trim(), tls: { ca, cert, key } } : undefined;
}

/** Makes or renews every Secret. Resolves to the time at which the first certificate expires. */
export async function ensureCredentials(secrets: ClusterSecrets, inputs: CredentialInputs): Promise<number> {
  const { cluster, regions } = inputs;
  const own = cluster.spec.tls.operatorSecret;
  const certificates = own ? await checkCertificates(secrets, cluster, own) : await issueCertificates(secrets, inputs);

  const adminName = secretNames.admin(cluster.metadata.name);
  await secrets.revise(adminName, (current) => {
    if (current?.token?.trim() === "") {
      throw new Blocked("SecretMissing", `The token in the Secret ${adminName} is empty. Put the admin token there.`);
    }
    if (!current?.token && regions.some((region) => region.hasData)) throw missing(adminName, "the admin token");
    const token = current?.token ?? `tsc_${randomBytes(32).toString("hex")}`;
    return { ...current, token, "ca.crt": certificates[0]["ca.crt"] };
  });
  for (const region of regions) await ensureMasterKey(secrets, inputs, region);
  return Math.min(...certificates.map((files) => describeCertificate(files["tls.crt"]).notAfterMs));
}

async function issueCertificates(
  secrets: ClusterSecrets,
  { cluster, regions, clusterDomain, nowMs }: CredentialInputs,
): Promise<[TlsFiles, ...TlsFiles[]]> {
  const { name } = cluster.metadata;
  const authority = await secrets.revise(secretNames.authority(name), (current) => renewAuthority(current, nowMs));
  const issue = (secret: string, identity: CertificateIdentity, hosts: string[]) => {
    const request = { identity, hosts, days: cluster.spec.tls.certificateDays };
    return secrets.revise(secret, (current) => renewCertificate(current, authority, request, nowMs));
  };
  return Promise.all([
    issue(secretNames.operator(name), { kind: "admin" }, []),
    ...regions.map(({ name: region }) =>
      issue(secretNames.tls(name, region), { kind: "node", region }, certificateHosts(cluster, region, clusterDomain)),
    ),
  ]);
}

function checkCertificates(
  secrets: ClusterSecrets,
  cluster: LedgerCluster,
  operatorSecret: string,
): Promise<[TlsFiles, ...TlsFiles[]]> {
  const check = async (name: string, identity: CertificateIdentity): Promise<TlsFiles> => {
    const invalid = (problem: string) => new Blocked("CertificateInvalid", `The Secret ${name} ${problem}.`);
    const { "ca.crt": ca, "tls.crt": certificate, "tls.key": key } = (await secrets.read(name)) ?? {};
    if (!ca || !certificate || !key) throw invalid("must exist and hold ca.crt, tls.crt and tls.key");
    let actual: CertificateIdentity | undefined;
    try {
      actual = describeCertificate(certificate).identity;
    } catch (error) {
      throw invalid(`cannot be used: ${messageOf(error)}`);
    }
    if (!actual || identityUri(actual) !== identityUri(identity)) {
      throw invalid(`needs a certificate with the URI name ${identityUri(identity)}`);
    }
    return { "ca.crt": ca, "tls.crt": certificate, "tls.key": key };
  };
  return Promise.all([
    check(operatorSecret, { kind: "admin" }),
    ...cluster.spec.regions.map(({ name, tlsSecret = "" }) => check(tlsSecret, { kind: "node", region: name })),
  ]);
}

async function ensureMasterKey(
  secrets: ClusterSecrets,
  { cluster, keySources }: CredentialInputs,
  region: { name: string; hasData: boolean },
): Promise<void> {
  const name = secretNames.keys(cluster.metadata.name, region.name);
  const source = keySources.get(region.name);
  const restored = source === undefined ? {} : await secrets.read(source);
  if (!restored) {
    const message = `The Secret ${source}, with the master keys of ${region.name}, does not exist.`;
    throw new Blocked("SecretMissing", `${message} Create it, or name another in restoreFrom.keySecrets.`);
  }
  await secrets.revise(name, (current) => {
    const keys = { ...restored, ...current };
    if (Object.keys(keys).length > 0) return keys;
    if (region.hasData) throw missing(name, `the master key of ${region.name}`);
    const { fileName, text } = newMasterKeyFile();
    return { [fileName]: text };
  });
}

function missing(secret: string, what: string): Blocked {
  return new Blocked(
    "SecretMissing",
    `The Secret ${secret} should hold ${what}, and a new one would not open the existing volumes. ` +
      "Put it back, or delete the volumes to start afresh.",
  );
}
