import type { ServerDuplexStream } from "@grpc/grpc-js";
import { messageOf, TallystickError } from "../../core/errors.js";
import {
  type PeerFrame,
  type PeerHello,
  type PeerItem,
  PeerItemKind,
} from "../../proto/generated/tallystick/v1/peer.js";
import { NO_DATA } from "../raft/stored.js";
import { FrameWriter, failureOf, identityOf, incompatibility, PROBE_INTERVAL_MS } from "./peer-wire.js";
import type { PeerHandler, PeerIdentity, PeerStreamHandler, PeersOptions } from "./peers.js";

/** Generous, since one large frame on a slow line looks like silence. The dialling side gives up much sooner. */
const SILENCE_MS = 30_000;
const MAX_RUNNING_CALLS = 50_000;

export interface Handlers {
  requests: Map<string, { handler: PeerHandler; beforeJoining: boolean }>;
  streams: Map<string, PeerStreamHandler>;
  notices: Map<string, (from: PeerIdentity, message: Uint8Array) => void>;
}

export interface SessionOptions extends Pick<PeersOptions, "self" | "security" | "refusalOf"> {
  handlers: Handlers;
  onHello(identity: PeerIdentity): void;
  onHeard(identity: PeerIdentity): void;
}

/** The answering side of one connection from a peer. */
export class PeerSession {
  closed = false;
  private remote: PeerIdentity | undefined;
  private silentProbes = 0;
  private running = 0;
  private chunks: AsyncGenerator<Uint8Array> | undefined;
  private readonly writer: FrameWriter;
  private readonly stream: ServerDuplexStream<PeerFrame, PeerFrame>;
  private readonly options: SessionOptions;

  constructor(stream: ServerDuplexStream<PeerFrame, PeerFrame>, options: SessionOptions) {
    this.stream = stream;
    this.options = options;
    this.writer = new FrameWriter(stream);
    for (const event of ["end", "error", "cancelled"]) stream.on(event, () => this.close());
    // Reading a frame decodes it, and one frame of empty items would fill the heap. So only a node's are read.
    if (this.admit(undefined)) stream.on("data", (frame: PeerFrame) => this.onFrame(frame));
  }

  greet(): void {
    if (this.remote) this.writer.hello(this.options.self);
  }

  probe(): void {
    const refusal = this.remote && this.options.refusalOf?.(this.remote.node);
    if (refusal) this.refuse(refusal);
    else if (++this.silentProbes * PROBE_INTERVAL_MS > SILENCE_MS) this.close();
    else if (this.remote) this.writer.probe();
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.writer.flush();
    this.stream.end();
    // Nobody is left to tell of a failure to clean up.
    this.chunks?.return(undefined).catch(() => undefined);
  }

  private refuse(reason: string): void {
    this.writer.refuse(reason);
    this.close();
  }

  private onFrame({ hello, items }: PeerFrame): void {
    if (hello && !this.closed) this.onHello(hello);
    const from = this.remote;
    if (!from) this.close();
    if (!from || this.closed) return;
    this.silentProbes = 0;
    this.options.onHeard(from);
    try {
      for (const item of items) this.onItem(from, item);
    } catch {
      this.refuse("a message could not be read");
    }
  }

  private admit(region: string | undefined): boolean {
    try {
      this.options.security.admit(this.stream, region);
      return true;
    } catch (error) {
      this.refuse(messageOf(error));
      return false;
    }
  }

  private onHello(hello: PeerHello): void {
    const { self, refusalOf, onHello } = this.options;
    if (!this.admit(hello.region)) return;
    const refusal = incompatibility(self, hello) ?? refusalOf?.(hello.node);
    if (refusal) {
      this.refuse(refusal);
      return;
    }
    if (!this.remote) this.writer.hello(self);
    this.remote = identityOf(hello);
    onHello(this.remote);
  }

  private onItem(from: PeerIdentity, { kind, id, method, payload }: PeerItem): void {
    if (kind === PeerItemKind.PEER_NOTICE) {
      if (this.isInCluster(from)) this.options.handlers.notices.get(method)?.(from, payload);
    } else if (kind === PeerItemKind.PEER_OPEN_STREAM) {
      this.chunks ??= this.openStream(from, method, payload);
    } else if (kind === PeerItemKind.PEER_PULL) {
      void this.answer(id, async () => (await this.chunks?.next())?.value);
    } else {
      void this.answer(id, () => {
        const registered = this.options.handlers.requests.get(method);
        if (!registered?.beforeJoining) this.requireCluster(from);
        if (!registered) throw notServed(method);
        return registered.handler(from, payload);
      });
    }
  }

  private async *openStream(from: PeerIdentity, method: string, request: Uint8Array): AsyncGenerator<Uint8Array> {
    this.requireCluster(from);
    const handler = this.options.handlers.streams.get(method);
    if (!handler) throw notServed(method);
    yield* handler(from, request);
  }

  private async answer(id: number, work: () => Promise<Uint8Array | undefined>): Promise<void> {
    const reply: PeerItem = { kind: PeerItemKind.PEER_REPLY, id, method: "", payload: NO_DATA, failure: undefined };
    try {
      if (++this.running > MAX_RUNNING_CALLS || this.writer.isCongested) {
        throw new TallystickError("RateLimited", "the node is overloaded; retry shortly", { retryAfterMs: 100 });
      }
      const payload = await work();
      if (payload) reply.payload = payload;
      else reply.kind = PeerItemKind.PEER_END;
    } catch (error) {
      reply.failure = failureOf(error);
    }
    this.running--;
    if (!this.closed) this.writer.add(reply);
  }

  private isInCluster({ clusterId }: PeerIdentity): boolean {
    return clusterId !== undefined && clusterId === this.options.self.clusterId;
  }

  private requireCluster(from: PeerIdentity): void {
    if (!this.isInCluster(from)) throw new TallystickError("Unavailable", "the two nodes are not in one cluster yet");
  }
}

function notServed(method: string): Error {
  return new TallystickError("Unavailable", `the node does not serve ${method} yet`);
}
