import { createSecureContext, type PeerCertificate } from "node:tls";
import { ChannelCredentials, ServerCredentials } from "@grpc/grpc-js";
import { TallystickError } from "../../core/errors.js";
import type { CertificateIdentity } from "../../core/pki/identity.js";
import type { PeerCall, PeerSecurity } from "../cluster/peer-security.js";
import { identityOfNames, type NodeCertificates } from "./certificates.js";

/** grpc-js shows a certificate only if it chains to the CA. */
export function identityOfCaller(call: PeerCall): CertificateIdentity | undefined {
  return identityOfNames(call.getAuthContext()?.sslPeerCertificate?.subjectaltname);
}

export function peerSecurity(certificates: NodeCertificates | undefined): PeerSecurity {
  if (certificates === undefined) return { dial: () => ChannelCredentials.createInsecure(), admit: () => {} };
  return {
    // Addresses change, so a peer is known by its CA and its region rather than by its host name.
    dial: (region) =>
      ChannelCredentials.createFromSecureContext(createSecureContext(certificates.files), {
        checkServerIdentity: (_host: string, certificate: PeerCertificate) =>
          refusalOf(identityOfNames(certificate.subjectaltname), region),
      }),
    admit(call, claimedRegion) {
      const refusal = refusalOf(identityOfCaller(call), claimedRegion);
      if (refusal !== undefined) throw refusal;
    },
  };
}

function refusalOf(identity: CertificateIdentity | undefined, region: string | undefined): Error | undefined {
  if (identity?.kind !== "node") {
    return new TallystickError("Unauthorized", "A peer needs a node certificate from the cluster's CA.");
  }
  if (region === undefined || identity.region === region) return undefined;
  return new TallystickError("Unauthorized", `The peer's certificate is for the region ${identity.region}.`);
}

export function serverCredentials(certificates: NodeCertificates | undefined): ServerCredentials {
  return certificates === undefined ? ServerCredentials.createInsecure() : new ReloadingCredentials(certificates);
}

/** Peers and clients share a port, so a client certificate is asked for but not demanded. Each service judges it. */
class ReloadingCredentials extends ServerCredentials {
  constructor(certificates: NodeCertificates) {
    super({ requestCert: true, rejectUnauthorized: false }, certificates.files);
    certificates.onChange((files) => this.updateSecureContextOptions(files));
  }

  override _equals(other: ServerCredentials): boolean {
    return this === other;
  }
}
