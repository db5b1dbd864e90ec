/** Who a certificate of the cluster's CA stands for. */
export type CertificateIdentity = { kind: "node"; region: string } | { kind: "admin" };

const ADMIN_URI = "tallystick://admin";
const REGION_URI = "tallystick://region/";

/** The URI that a certificate carries as a subject alternative name. */
export function identityUri(identity: CertificateIdentity): string {
  return identity.kind === "admin" ? ADMIN_URI : `${REGION_URI}${identity.region}`;
}

/** A certificate that claims two identities has none: it would otherwise belong to two regions. */
export function identityOf(uris: readonly string[]): CertificateIdentity | undefined {
  const [uri, ...others] = uris.filter((candidate) => candidate.startsWith("tallystick://"));
  if (uri === undefined || others.length > 0) return undefined;
  if (uri === ADMIN_URI) return { kind: "admin" };
  return uri.startsWith(REGION_URI) ? { kind: "node", region: uri.slice(REGION_URI.length) } : undefined;
}
