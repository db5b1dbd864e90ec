import type { ChannelCredentials, ServerDuplexStream, ServerUnaryCall } from "@grpc/grpc-js";

export type PeerCall = Pick<ServerUnaryCall<unknown, unknown> | ServerDuplexStream<unknown, unknown>, "getAuthContext">;

/** How nodes recognise each other. Without certificates, a peer is believed about its region. */
export interface PeerSecurity {
  /** For one new connection. With `region`, the other side's certificate must name it. */
  dial(region: string | undefined): ChannelCredentials;
  /** Throws Unauthorized unless the caller is a node of this cluster's CA whose certificate names that region, if any. */
  admit(call: PeerCall, claimedRegion: string | undefined): void;
}
