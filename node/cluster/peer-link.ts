import { Client, type ClientDuplexStream, type ServiceError } from "@grpc/grpc-js";
import { TallystickError } from "../../core/errors.js";
import type { PeerFrame, PeerHello, PeerItem, PeerItemKind } from "../../proto/generated/tallystick/v1/peer.js";
import type { NodeId } from "./group.js";
import type { PeerSecurity } from "./peer-security.js";
import {
  CONNECT_METHOD,
  errorOf,
  FrameWriter,
  identityOf,
  incompatibility,
  itemBytes,
  MAX_PAYLOAD_BYTES,
  PROBE_INTERVAL_MS,
} from "./peer-wire.js";
import { NotSentError, type PeerIdentity, PeerRefusedError } from "./peers.js";

const MAX_UNSENT_BYTES = 16 * 1024 * 1024;
const MAX_PENDING_CALLS = 50_000;
const SILENT = "it did not answer";

const CHANNEL_OPTIONS = {
  // A channel and a subchannel for each attempt: the name is resolved afresh, and grpc-js's long backoff never applies.
  "grpc.use_local_subchannel_pool": 1,
  "grpc.service_config_disable_resolution": 1,
  "grpc.enable_http_proxy": 0,
  "grpc.enable_retries": 0,
  "grpc.enable_channelz": 0,
  "grpc.max_receive_message_length": 64 * 1024 * 1024,
  "grpc-node.flow_control_window": 4 * 1024 * 1024,
  // Peers are known by their CA and region, not by their host.
  "grpc.ssl_target_name_override": "localhost",
};

export interface LinkOptions {
  self: PeerIdentity;
  security: PeerSecurity;
  address: string;
  /** Who must answer there. Nothing is sent to anyone else. */
  node: NodeId | undefined;
  region: string | undefined;
  silenceMs: number;
  /** The last attempt met only silence. Until this one is answered, calls fail at once rather than wait as long. */
  doubtful: boolean;
  onHeard(identity: PeerIdentity): void;
}

interface PendingCall {
  resolve(reply: PeerItem): void;
  reject(error: Error): void;
  deadlineMs: number;
}

/** One attempt at a connection to a peer, and the calls that travel on it. Once closed, it stays closed. */
export class PeerLink {
  readonly options: LinkOptions;
  remote: PeerIdentity | undefined;
  /** Set once the link has closed: what a call that was never sent gets. */
  closed: { error: Error; atMs: number } | undefined;
  /** Probe intervals since the link last had work. */
  idleProbes = 0;
  wentSilent = false;
  private readonly client: Client;
  private readonly stream: ClientDuplexStream<PeerFrame, PeerFrame>;
  private readonly writer: FrameWriter;
  private readonly pending = new Map<number, PendingCall>();
  private unsent: PeerItem[] = [];
  private unsentBytes = 0;
  private lastId = 0;
  private silentProbes = 0;

  constructor(options: LinkOptions) {
    this.options = options;
    this.client = new Client(`dns:${options.address}`, options.security.dial(options.region), CHANNEL_OPTIONS);
    const { path, requestSerialize, responseDeserialize } = CONNECT_METHOD;
    this.stream = this.client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize);
    this.writer = new FrameWriter(this.stream);
    this.stream.on("data", (frame: PeerFrame) => this.onFrame(frame));
    this.stream.on("error", (error: ServiceError) => this.close(error.details));
    this.stream.on("end", () => this.close("it closed the connection"));
    this.writer.hello(options.self);
  }

  greet(): void {
    if (!this.closed) this.writer.hello(this.options.self);
  }

  notify(kind: PeerItemKind, method: string, payload: Uint8Array): void {
    if (!this.closed && !this.isCongested) this.send({ kind, id: 0, method, payload, failure: undefined });
  }

  call(kind: PeerItemKind, method: string, payload: Uint8Array, timeoutMs: number): Promise<PeerItem> {
    if (this.closed) return Promise.reject(this.closed.error);
    if (this.options.doubtful && !this.remote) return Promise.reject(this.unreachable(SILENT));
    if (payload.length > MAX_PAYLOAD_BYTES) {
      return Promise.reject(new TallystickError("LimitExceeded", "the request is too large to pass between nodes"));
    }
    if (this.isCongested || this.pending.size >= MAX_PENDING_CALLS) {
      const message = `too much is waiting to be sent to ${this.options.address}; retry shortly`;
      return Promise.reject(new TallystickError("RateLimited", message, { retryAfterMs: 100 }));
    }
    this.lastId = (this.lastId % 0xffff_ffff) + 1;
    const id = this.lastId;
    this.send({ kind, id, method, payload, failure: undefined });
    return new Promise((resolve, reject) => {
      this.pending.set(id, { resolve, reject, deadlineMs: performance.now() + timeoutMs });
    });
  }

  /** Silence is counted in probes, not in time, so that a process which was itself stalled keeps its links. */
  probe(): void {
    this.idleProbes = this.pending.size > 0 ? 0 : this.idleProbes + 1;
    if (this.closed) return;
    this.wentSilent = ++this.silentProbes * PROBE_INTERVAL_MS > this.options.silenceMs;
    if (this.wentSilent) this.close(SILENT);
    else if (this.remote) this.writer.probe();
  }

  expire(nowMs: number): void {
    for (const [id, { deadlineMs, reject }] of this.pending) {
      if (deadlineMs > nowMs) continue;
      this.pending.delete(id);
      const { address } = this.options;
      if (this.remote) reject(new TallystickError("Timeout", `the node at ${address} did not answer in time`));
      else reject(this.unreachable(SILENT));
    }
  }

  close(reason: string): void {
    const { address } = this.options;
    const unsent = this.unreachable(reason);
    const lost = new TallystickError("Unavailable", `lost the connection to the node at ${address}: ${reason}`);
    this.end(unsent, this.remote ? lost : unsent);
  }

  private unreachable(reason: string): Error {
    return new NotSentError(`cannot reach the node at ${this.options.address}: ${reason}`);
  }

  private get isCongested(): boolean {
    return this.unsentBytes > MAX_UNSENT_BYTES || this.writer.isCongested;
  }

  private send(item: PeerItem): void {
    this.idleProbes = 0;
    if (this.remote) {
      this.writer.add(item);
    } else {
      this.unsent.push(item);
      this.unsentBytes += itemBytes(item);
    }
  }

  private onFrame({ hello, refusal, items }: PeerFrame): void {
    this.silentProbes = 0;
    if (refusal) this.onRefusal(refusal);
    if (hello && !this.closed) this.onHello(hello);
    if (this.closed || !this.remote) return;
    this.options.onHeard(this.remote);
    for (const item of items) {
      const call = this.pending.get(item.id);
      this.pending.delete(item.id);
      if (item.failure) call?.reject(errorOf(item.failure));
      else call?.resolve(item);
    }
  }

  private onHello(hello: PeerHello): void {
    const { self, node, region } = this.options;
    const refusal = incompatibility(self, hello);
    if (refusal) {
      this.onRefusal(refusal);
    } else if (node !== undefined && hello.node !== node) {
      this.close(`node ${hello.node} answers there, not node ${node}`);
    } else if (region !== undefined && hello.region !== region) {
      this.close(`it is in region ${hello.region}, not in ${region}`);
    } else {
      this.remote = identityOf(hello);
      this.unsentBytes = 0;
      for (const item of this.unsent.splice(0)) {
        // The caller of an expired request has been told that it was never sent.
        if (item.id === 0 || this.pending.has(item.id)) this.writer.add(item);
      }
    }
  }

  private onRefusal(reason: string): void {
    // Calls already sent may have been acted on before the peer changed its mind.
    if (this.remote) this.close(reason);
    else this.end(new PeerRefusedError(reason), new PeerRefusedError(reason));
  }

  private end(forLaterCalls: Error, forPendingCalls: Error): void {
    if (this.closed) return;
    this.closed = { error: forLaterCalls, atMs: performance.now() };
    this.unsent = [];
    this.stream.cancel();
    this.client.close();
    for (const { reject } of this.pending.values()) reject(forPendingCalls);
    this.pending.clear();
  }
}
