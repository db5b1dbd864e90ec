import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createAuthority, issueCertificate, type KeyPair } from "../../core/pki/certificates.js";
import type { CertificateIdentity } from "../../core/pki/identity.js";

export function testAuthority(): Promise<KeyPair> {
  return createAuthority({ days: 2, nowMs: Date.now() });
}

/** Writes a directory for `--certs`, and returns what is in it. */
export async function writeCertificates(directory: string, authority: KeyPair, identity: CertificateIdentity) {
  const { certificate, key } = await issueCertificate(authority, { identity }, { days: 1, nowMs: Date.now() });
  mkdirSync(directory, { recursive: true });
  writeFileSync(join(directory, "ca.crt"), authority.certificate);
  writeFileSync(join(directory, "tls.key"), key);
  writeFileSync(join(directory, "tls.crt"), certificate);
  return { directory, ca: authority.certificate, certificate, key };
}
