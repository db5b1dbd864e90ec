import { isDeepStrictEqual } from "node:util";
import { createAuthority, describeCertificate, isIssuedBy, issueCertificate } from "../../core/pki/certificates.js";
import type { CertificateIdentity } from "../../core/pki/identity.js";
import type { SecretData } from "./secrets.js";

const DAY_MS = 86_400_000;
const AUTHORITY_DAYS = 3650;
/** How long a successor is in every trust bundle before it signs, so that clients have picked it up. */
const SUCCESSOR_NOTICE_MS = 365 * DAY_MS;

/** The files of a `--certs` directory. */
export type TlsFiles = { "ca.crt": string; "tls.crt": string; "tls.key": string };

export interface CertificateRequest {
  identity: CertificateIdentity;
  hosts: string[];
  days: number;
}

function isDue(certificate: string, nowMs: number): boolean {
  const { notBeforeMs, notAfterMs } = describeCertificate(certificate);
  return notAfterMs - nowMs < (notAfterMs - notBeforeMs) / 3;
}

/**
 * The CA's Secret as it should be now. An ageing CA gets a successor, which is trusted first and signs later; the old
 * one stays trusted until it expires. So there is no moment at which two nodes distrust each other.
 */
export async function renewAuthority(current: SecretData | undefined, nowMs: number): Promise<TlsFiles & SecretData> {
  const create = () => createAuthority({ days: AUTHORITY_DAYS, nowMs });
  let { "tls.crt": certificate, "tls.key": key, "previous.crt": previous } = current ?? {};
  const { "next.crt": nextCertificate, "next.key": nextKey } = current ?? {};
  let next = nextCertificate && nextKey ? { certificate: nextCertificate, key: nextKey } : undefined;
  if (!certificate || !key) ({ certificate, key } = await create());
  if (!next && isDue(certificate, nowMs)) next = await create();
  if (next) {
    const announced = nowMs - describeCertificate(next.certificate).notBeforeMs > SUCCESSOR_NOTICE_MS;
    if (announced || describeCertificate(certificate).notAfterMs - nowMs < DAY_MS) {
      previous = certificate;
      ({ certificate, key } = next);
      next = undefined;
    }
  }
  if (previous && describeCertificate(previous).notAfterMs < nowMs) previous = undefined;
  return {
    "ca.crt": [certificate, next?.certificate, previous].join(""),
    "tls.crt": certificate,
    "tls.key": key,
    ...(next && { "next.crt": next.certificate, "next.key": next.key }),
    ...(previous && { "previous.crt": previous }),
  };
}

/** The present certificate while it still serves, and otherwise a new one. */
export async function renewCertificate(
  current: SecretData | undefined,
  authority: TlsFiles,
  request: CertificateRequest,
  nowMs: number,
): Promise<TlsFiles & SecretData> {
  const issued = { "ca.crt": authority["ca.crt"], hosts: request.hosts.join("\n") };
  const { "tls.crt": certificate, "tls.key": key, hosts } = current ?? {};
  if (certificate && key && hosts === issued.hosts && (await stillServes(certificate, authority, request, nowMs))) {
    return { ...issued, "tls.crt": certificate, "tls.key": key };
  }
  const signer = { certificate: authority["tls.crt"], key: authority["tls.key"] };
  const fresh = await issueCertificate(signer, request, { days: request.days, nowMs });
  return { ...issued, "tls.crt": fresh.certificate, "tls.key": fresh.key };
}

async function stillServes(pem: string, authority: TlsFiles, request: CertificateRequest, nowMs: number) {
  try {
    const { identity, notBeforeMs, notAfterMs } = describeCertificate(pem);
    const days = Math.floor((notAfterMs - notBeforeMs) / DAY_MS);
    if (isDue(pem, nowMs) || days !== request.days || !isDeepStrictEqual(identity, request.identity)) return false;
    return await isIssuedBy(pem, authority["tls.crt"]);
  } catch {
    return false;
  }
}
