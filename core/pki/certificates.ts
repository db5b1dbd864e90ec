import "reflect-metadata";
import * as x509 from "@peculiar/x509";
import ipaddr from "ipaddr.js";
import { invalid } from "../errors.js";
import { type CertificateIdentity, identityOf, identityUri } from "./identity.js";

/** Both in PEM. The key is PKCS #8. */
export interface KeyPair {
  certificate: string;
  key: string;
}

export interface Validity {
  days: number;
  nowMs: number;
}

export interface CertificateSummary {
  identity: CertificateIdentity | undefined;
  hosts: string[];
  notBeforeMs: number;
  notAfterMs: number;
}

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const DAY_MS = 86_400_000;
/** A new certificate must also be valid on a machine whose clock is behind. */
const BACKDATE_MS = 3_600_000;
/** A port-forward reaches a node under these names. */
const LOOPBACK_HOSTS = ["localhost", "127.0.0.1", "::1"];

export async function createAuthority(validity: Validity): Promise<KeyPair> {
  const keys = await generateKeys();
  const keyIdentifier = await x509.SubjectKeyIdentifierExtension.create(keys.publicKey);
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    // Distinct names let an old and a new authority stand in one trust bundle.
    name: `CN=Tallystick CA ${keyIdentifier.keyId.slice(0, 12)}`,
    keys,
    signingAlgorithm: ALGORITHM,
    ...period(validity),
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign, true),
      keyIdentifier,
    ],
  });
  return toPem(certificate, keys.privateKey);
}

/** A node's certificate serves clients under `hosts` (and on loopback) and dials peers. An admin's only dials. */
export async function issueCertificate(
  authority: KeyPair,
  subject: { identity: CertificateIdentity; hosts?: readonly string[] },
  validity: Validity,
): Promise<KeyPair> {
  const issuer = parse(authority.certificate);
  const keys = await generateKeys();
  const serves = subject.identity.kind === "node";
  const hosts = serves ? [...new Set([...(subject.hosts ?? []), ...LOOPBACK_HOSTS])] : [];
  const { clientAuth, serverAuth } = x509.ExtendedKeyUsage;
  const certificate = await x509.X509CertificateGenerator.create({
    subject: `CN=Tallystick ${subject.identity.kind}`,
    issuer: issuer.subjectName,
    publicKey: keys.publicKey,
    signingKey: await importKey(authority.key),
    signingAlgorithm: ALGORITHM,
    ...period(validity),
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension(serves ? [serverAuth, clientAuth] : [clientAuth]),
      new x509.SubjectAlternativeNameExtension([
        { type: "url", value: identityUri(subject.identity) },
        ...hosts.map((host) => ({ type: isAddress(host) ? ("ip" as const) : ("dns" as const), value: host })),
      ]),
      await x509.AuthorityKeyIdentifierExtension.create(issuer.publicKey),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
    ],
  });
  if (!(await certificate.verify({ publicKey: issuer.publicKey, signatureOnly: true }))) {
    throw invalid("the CA's key does not belong to its certificate");
  }
  return toPem(certificate, keys.privateKey);
}

/** Of the first certificate in the text. */
export function describeCertificate(pem: string): CertificateSummary {
  const certificate = parse(pem);
  const names = certificate.getExtension(x509.SubjectAlternativeNameExtension)?.names.items ?? [];
  const valuesOf = (...types: string[]) => names.filter((name) => types.includes(name.type)).map((name) => name.value);
  return {
    identity: identityOf(valuesOf("url")),
    hosts: valuesOf("dns", "ip"),
    notBeforeMs: certificate.notBefore.getTime(),
    notAfterMs: certificate.notAfter.getTime(),
  };
}

export async function isIssuedBy(pem: string, authorityPem: string): Promise<boolean> {
  return parse(pem).verify({ publicKey: parse(authorityPem).publicKey, signatureOnly: true });
}

function isAddress(host: string): boolean {
  return ipaddr.IPv4.isValidFourPartDecimal(host) || ipaddr.IPv6.isValid(host);
}

function parse(pem: string): x509.X509Certificate {
  try {
    return new x509.X509Certificate(x509.PemConverter.decodeFirst(pem));
  } catch (cause) {
    throw invalid("the certificate is not in PEM form", { cause });
  }
}

function period({ days, nowMs }: Validity): { notBefore: Date; notAfter: Date } {
  return { notBefore: new Date(nowMs - BACKDATE_MS), notAfter: new Date(nowMs + days * DAY_MS) };
}

function generateKeys(): Promise<CryptoKeyPair> {
  return crypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
}

async function importKey(pem: string): Promise<CryptoKey> {
  try {
    return await crypto.subtle.importKey("pkcs8", x509.PemConverter.decodeFirst(pem), ALGORITHM, false, ["sign"]);
  } catch (cause) {
    throw invalid("the CA's key is not a P-256 key in PKCS #8 PEM form", { cause });
  }
}

async function toPem(certificate: x509.X509Certificate, key: CryptoKey): Promise<KeyPair> {
  const encodedKey = await crypto.subtle.exportKey("pkcs8", key);
  return {
    certificate: `${certificate.toString("pem")}\n`,
    key: `${x509.PemConverter.encode(encodedKey, "PRIVATE KEY")}\n`,
  };
}
