import type { Server } from "@grpc/grpc-js";
import { TallystickError } from "../../core/errors.js";
import type { NodeId } from "./group.js";
import type { PeerSecurity } from "./peer-security.js";

/** What a node says of itself when it connects. With certificates, the region is proven. */
export interface PeerIdentity {
  node: NodeId;
  region: string;
  /** Undefined until the node has founded or joined a cluster. */
  clusterId: string | undefined;
  /** The `host:port` that it advertises. */
  address: string;
}

/** A member, or whichever node listens at an address. With `region`, nothing is sent to a node of another. */
export type PeerTarget = ({ node: NodeId } | { address: string }) & { region?: string };

export type PeerHandler = (from: PeerIdentity, request: Uint8Array) => Promise<Uint8Array>;
/** Chunks of at most 16 MiB, pulled as fast as the caller reads. A generator's `finally` runs if the caller leaves. */
export type PeerStreamHandler = (from: PeerIdentity, request: Uint8Array) => AsyncIterable<Uint8Array>;

export interface HandlerOptions {
  /** Also serves while the caller or this node has no cluster yet, as joining needs. Never serves another cluster. */
  beforeJoining?: boolean;
}

/** The request never left this node. After any other Unavailable, and after a Timeout, the outcome is unknown. */
export class NotSentError extends TallystickError {
  constructor(message: string) {
    super("Unavailable", message);
  }
}

/** The other node answered, and will not talk to this one. Nothing was acted on. */
export class PeerRefusedError extends TallystickError {
  constructor(message: string) {
    super("Forbidden", message);
  }
}

export interface PeersOptions {
  self: PeerIdentity;
  security: PeerSecurity;
  /** Asked before each connection. The address in a node's own hello is tried when this has none, or it fails. */
  addressOf(node: NodeId): { address: string; region: string } | undefined;
  /** A reason to refuse all traffic with a node, such as its removal from the cluster. The node is told it. */
  refusalOf?(node: NodeId): string | undefined;
}

/** Traffic between nodes. Handlers' `TallystickError` and `NotLeaderError` reach the caller as they were thrown. */
export interface Peers {
  readonly self: PeerIdentity;
  /** Once, on founding or joining. */
  setClusterId(clusterId: string): void;
  /** For a node that learns its port only by binding it. */
  setAddress(address: string): void;
  /** Adds PeerService to a server that accepts messages of 64 MiB. */
  addTo(server: Server): void;
  /** Multiplexed, and batched with others of the same tick. Times out after 10 s unless told otherwise. */
  request(target: PeerTarget, method: string, request: Uint8Array, timeoutMs?: number): Promise<Uint8Array>;
  handle(method: string, handler: PeerHandler, options?: HandlerOptions): void;
  /** A long answer, with backpressure, on a connection of its own. Leaving the loop cancels it. */
  stream(target: PeerTarget, method: string, request: Uint8Array): AsyncIterable<Uint8Array>;
  handleStream(method: string, handler: PeerStreamHandler): void;
  /** One way, and dropped if the peer is unreachable or slow. */
  notify(target: PeerTarget, method: string, message: Uint8Array): void;
  handleNotice(method: string, handler: (from: PeerIdentity, message: Uint8Array) => void): void;
  /** The last hello of a member, and how long ago anything came from it. Connections are probed twice a second. */
  lastHeard(node: NodeId): { identity: PeerIdentity; agoMs: number } | undefined;
  /** Ends every stream, so that the server can shut down. */
  close(): void;
}
