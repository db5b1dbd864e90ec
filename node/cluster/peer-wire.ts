import type { Writable } from "node:stream";
import { isErrorKind, TallystickError } from "../../core/errors.js";
import { Failure } from "../../proto/generated/tallystick/v1/common.js";
import { PeerFrame, type PeerHello, type PeerItem } from "../../proto/generated/tallystick/v1/peer.js";
import { NotLeaderError } from "./group.js";
import type { PeerIdentity } from "./peers.js";

const PROTOCOL_VERSION = 1;
export const PROBE_INTERVAL_MS = 500;
export const MAX_PAYLOAD_BYTES = 48 * 1024 * 1024;
const FRAME_BYTES = 1024 * 1024;
const ITEM_OVERHEAD_BYTES = 64;
const MAX_BACKLOG_BYTES = 64 * 1024 * 1024;

function serialize(frame: PeerFrame): Buffer {
  const bytes = PeerFrame.encode(frame).finish();
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

const deserialize = (bytes: Buffer) => PeerFrame.decode(bytes);

export const CONNECT_METHOD = {
  path: "/tallystick.v1.PeerService/Connect",
  requestStream: true,
  responseStream: true,
  requestSerialize: serialize,
  requestDeserialize: deserialize,
  responseSerialize: serialize,
  responseDeserialize: deserialize,
};

/** The sending half of a connection: gathers one tick's items into frames, and shows that this node is alive. */
export class FrameWriter {
  private items: PeerItem[] = [];
  private backlogBytes = 0;
  private wroteSinceProbe = false;
  private readonly stream: Writable;

  constructor(stream: Writable) {
    this.stream = stream;
  }

  get isCongested(): boolean {
    return this.backlogBytes > MAX_BACKLOG_BYTES;
  }

  hello({ node, region, clusterId, address }: PeerIdentity): void {
    const hello = { protocolVersion: PROTOCOL_VERSION, node, region, clusterId: clusterId ?? "", address };
    this.write({ hello, refusal: "", items: [] }, 0);
  }

  refuse(refusal: string): void {
    this.write({ hello: undefined, refusal, items: [] }, 0);
  }

  add(item: PeerItem): void {
    this.backlogBytes += itemBytes(item);
    if (this.items.push(item) === 1) process.nextTick(() => this.flush());
  }

  probe(): void {
    if (!this.wroteSinceProbe) this.write({ hello: undefined, refusal: "", items: [] }, 0);
    this.wroteSinceProbe = false;
  }

  flush(): void {
    let items: PeerItem[] = [];
    let bytes = 0;
    const all = this.items.splice(0);
    for (const [at, item] of all.entries()) {
      items.push(item);
      bytes += itemBytes(item);
      if (bytes < FRAME_BYTES && at < all.length - 1) continue;
      this.write({ hello: undefined, refusal: "", items }, bytes);
      items = [];
      bytes = 0;
    }
  }

  private write(frame: PeerFrame, bytes: number): void {
    if (this.stream.writableEnded || this.stream.destroyed) return;
    this.wroteSinceProbe = true;
    this.stream.write(frame, () => {
      this.backlogBytes -= bytes;
    });
  }
}

export function itemBytes(item: PeerItem): number {
  return item.payload.length + ITEM_OVERHEAD_BYTES;
}

export function identityOf({ node, region, clusterId, address }: PeerHello): PeerIdentity {
  return { node, region, clusterId: clusterId || undefined, address };
}

/** Why two nodes cannot talk, in words that hold on either side. */
export function incompatibility(self: PeerIdentity, hello: PeerHello): string | undefined {
  if (hello.protocolVersion !== PROTOCOL_VERSION) {
    return `the nodes speak peer protocols ${hello.protocolVersion} and ${PROTOCOL_VERSION}; upgrade the older one`;
  }
  if (self.clusterId === undefined || hello.clusterId === "" || hello.clusterId === self.clusterId) return undefined;
  const nodes = `node ${hello.node} belongs to cluster ${hello.clusterId}, and node ${self.node} to another cluster`;
  return `${nodes}, ${self.clusterId}; check --join, or start from an empty data directory`;
}

export function failureOf(error: unknown): Failure {
  if (error instanceof NotLeaderError) {
    return Failure.create({ kind: "NotLeader", leaderHints: error.leader ? [error.leader] : [] });
  }
  // The message of an unexpected error may quote tenant text, and the caller may be in another region.
  if (!(error instanceof TallystickError)) return Failure.create({ kind: "Internal", message: "a peer failed" });
  const { kind, message, requestId, retryAfterMs } = error;
  return Failure.create({ kind, message, requestId, retryAfterMs: retryAfterMs && Math.ceil(retryAfterMs) });
}

export function errorOf({ kind, message, requestId, retryAfterMs, leaderHints }: Failure): Error {
  if (kind === "NotLeader") return new NotLeaderError(leaderHints[0]);
  const details = { requestId: requestId || undefined, retryAfterMs };
  return new TallystickError(isErrorKind(kind) ? kind : "Internal", message, details);
}
