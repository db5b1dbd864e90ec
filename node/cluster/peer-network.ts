import type { Server, ServerDuplexStream } from "@grpc/grpc-js";
import { type PeerFrame, type PeerItem, PeerItemKind } from "../../proto/generated/tallystick/v1/peer.js";
import { NO_DATA } from "../raft/stored.js";
import type { NodeId } from "./group.js";
import { type LinkOptions, PeerLink } from "./peer-link.js";
import { type Handlers, PeerSession } from "./peer-session.js";
import { CONNECT_METHOD, PROBE_INTERVAL_MS } from "./peer-wire.js";
import {
  type HandlerOptions,
  NotSentError,
  type PeerHandler,
  type PeerIdentity,
  PeerRefusedError,
  type PeerStreamHandler,
  type Peers,
  type PeersOptions,
  type PeerTarget,
} from "./peers.js";

const SILENCE_MS = 3000;
const STREAM_PATIENCE = { silenceMs: 10_000, doubtful: false };
const REDIAL_AFTER_MS = 200;
const REQUEST_TIMEOUT_MS = 10_000;
const CHUNK_TIMEOUT_MS = 10 * 60_000;
const CHUNKS_AHEAD = 4;
const EXPIRY_INTERVAL_MS = 100;
const IDLE_PROBES = 120;
const MAX_REMEMBERED_PEERS = 10_000;

/** Dials a peer when there is something to send it, and answers those that dial. */
export class PeerNetwork implements Peers {
  readonly self: PeerIdentity;
  private readonly options: PeersOptions;
  private readonly handlers: Handlers = { requests: new Map(), streams: new Map(), notices: new Map() };
  /** By node id, or by address for calls to whoever listens there. */
  private readonly links = new Map<string, PeerLink>();
  private readonly streamLinks = new Set<PeerLink>();
  private readonly sessions = new Set<PeerSession>();
  private readonly heard = new Map<NodeId, { identity: PeerIdentity; atMs: number }>();
  private readonly timers: NodeJS.Timeout[];
  private closed = false;

  constructor(options: PeersOptions) {
    this.options = options;
    this.self = { ...options.self };
    this.timers = [
      setInterval(() => this.probe(), PROBE_INTERVAL_MS).unref(),
      setInterval(() => this.expire(), EXPIRY_INTERVAL_MS).unref(),
    ];
  }

  setClusterId(clusterId: string): void {
    this.self.clusterId = clusterId;
    this.greet();
  }

  setAddress(address: string): void {
    this.self.address = address;
    this.greet();
  }

  addTo(server: Server): void {
    const connect = (stream: ServerDuplexStream<PeerFrame, PeerFrame>) => this.accept(stream);
    server.addService({ connect: CONNECT_METHOD }, { connect });
  }

  async request(target: PeerTarget, method: string, request: Uint8Array, timeoutMs = REQUEST_TIMEOUT_MS) {
    const link = this.linkTo(target);
    if (link instanceof Error) throw link;
    return (await link.call(PeerItemKind.PEER_REQUEST, method, request, timeoutMs)).payload;
  }

  handle(method: string, handler: PeerHandler, options: HandlerOptions = {}): void {
    this.handlers.requests.set(method, { handler, beforeJoining: options.beforeJoining ?? false });
  }

  async *stream(target: PeerTarget, method: string, request: Uint8Array): AsyncGenerator<Uint8Array> {
    const link = this.dial(target, this.links.get(keyOf(target)), STREAM_PATIENCE);
    if (link instanceof Error) throw link;
    this.streamLinks.add(link);
    try {
      link.notify(PeerItemKind.PEER_OPEN_STREAM, method, request);
      const pulls: Promise<PeerItem | Error>[] = [];
      for (;;) {
        while (pulls.length < CHUNKS_AHEAD) {
          pulls.push(link.call(PeerItemKind.PEER_PULL, "", NO_DATA, CHUNK_TIMEOUT_MS).catch((error: Error) => error));
        }
        const reply = await pulls.shift();
        if (reply instanceof Error) throw reply;
        if (reply?.kind !== PeerItemKind.PEER_REPLY) return;
        yield reply.payload;
      }
    } finally {
      this.streamLinks.delete(link);
      link.close("the stream is over");
    }
  }

  handleStream(method: string, handler: PeerStreamHandler): void {
    this.handlers.streams.set(method, handler);
  }

  notify(target: PeerTarget, method: string, message: Uint8Array): void {
    const link = this.linkTo(target);
    if (link instanceof PeerLink) link.notify(PeerItemKind.PEER_NOTICE, method, message);
  }

  handleNotice(method: string, handler: (from: PeerIdentity, message: Uint8Array) => void): void {
    this.handlers.notices.set(method, handler);
  }

  lastHeard(node: NodeId): { identity: PeerIdentity; agoMs: number } | undefined {
    const heard = this.heard.get(node);
    return heard && { identity: heard.identity, agoMs: performance.now() - heard.atMs };
  }

  close(): void {
    this.closed = true;
    for (const timer of this.timers) clearInterval(timer);
    for (const link of [...this.links.values(), ...this.streamLinks]) link.close("this node is stopping");
    for (const session of this.sessions) session.close();
  }

  private accept(stream: ServerDuplexStream<PeerFrame, PeerFrame>): void {
    const session = new PeerSession(stream, {
      self: this.self,
      security: this.options.security,
      refusalOf: (node) => this.options.refusalOf?.(node),
      handlers: this.handlers,
      onHeard: (identity) => this.onHeard(identity),
      onHello: ({ node }) => {
        // It is back, so there is no reason to wait before dialling it.
        const link = this.links.get(node);
        if (link?.closed) link.closed.atMs = Number.NEGATIVE_INFINITY;
        if (link) link.wentSilent = false;
      },
    });
    this.sessions.add(session);
    if (this.closed) session.close();
  }

  private onHeard(identity: PeerIdentity): void {
    if (identity.clusterId === undefined || identity.clusterId !== this.self.clusterId) return;
    if (this.heard.size >= MAX_REMEMBERED_PEERS) this.heard.clear();
    this.heard.set(identity.node, { identity, atMs: performance.now() });
  }

  private linkTo(target: PeerTarget): PeerLink | Error {
    const key = keyOf(target);
    const existing = this.links.get(key);
    const provesRegion = target.region === undefined || target.region === existing?.options.region;
    if (existing && provesRegion && performance.now() < (existing.closed?.atMs ?? Infinity) + REDIAL_AFTER_MS) {
      return existing;
    }
    const link = this.dial(target, existing, { silenceMs: SILENCE_MS, doubtful: existing?.wentSilent ?? false });
    if (link instanceof Error) return link;
    existing?.close("it has to prove its region");
    this.links.set(key, link);
    return link;
  }

  private dial(
    target: PeerTarget,
    previous: PeerLink | undefined,
    patience: Pick<LinkOptions, "silenceMs" | "doubtful">,
  ): PeerLink | Error {
    if (this.closed) return new NotSentError("this node is stopping");
    const route = "node" in target ? this.routeTo(target, previous) : { ...target, node: undefined };
    if (route instanceof Error) return route;
    const { self, options } = this;
    const onHeard = (identity: PeerIdentity) => this.onHeard(identity);
    try {
      return new PeerLink({ region: undefined, ...route, ...patience, self, security: options.security, onHeard });
    } catch {
      return new NotSentError(`cannot dial "${route.address}"; an address is host:port`);
    }
  }

  private routeTo(
    { node, region }: { node: NodeId; region?: string },
    previous: PeerLink | undefined,
  ): Pick<LinkOptions, "node" | "address" | "region"> | Error {
    const refusal = this.options.refusalOf?.(node);
    if (refusal) return new PeerRefusedError(refusal);
    const listed = this.options.addressOf(node);
    const greeted = this.heard.get(node)?.identity;
    const known = listed ?? greeted;
    if (!known) return new NotSentError(`the address of node ${node} is not known yet`);
    if (region !== undefined && region !== known.region)
      return new NotSentError(`node ${node} is not in region ${region}`);
    const failed = previous?.closed && !previous.remote ? previous.options.address : undefined;
    let address = previous?.remote && !previous.closed ? previous.options.address : known.address;
    // The directory may be unable to record a new address until its members have found each other.
    if (address === failed && greeted) address = greeted.address;
    return { node, address, region: known.region };
  }

  private greet(): void {
    for (const connection of [...this.links.values(), ...this.sessions]) connection.greet();
  }

  private probe(): void {
    for (const [key, link] of this.links) {
      const refusal = link.options.node && this.options.refusalOf?.(link.options.node);
      if (refusal) link.close(refusal);
      link.probe();
      // Keeps trying, so that the next call need not be the one to find out that the node is back.
      const { node } = link.options;
      if (link.wentSilent && node && this.linkTo({ node }) instanceof PeerLink) continue;
      if (link.idleProbes < IDLE_PROBES) continue;
      link.close("it was idle");
      this.links.delete(key);
    }
    for (const link of this.streamLinks) link.probe();
    for (const session of this.sessions) {
      if (session.closed) this.sessions.delete(session);
      else session.probe();
    }
  }

  private expire(): void {
    const nowMs = performance.now();
    for (const link of this.links.values()) link.expire(nowMs);
    for (const link of this.streamLinks) link.expire(nowMs);
  }
}

function keyOf(target: PeerTarget): string {
  return "node" in target ? target.node : `${target.address} ${target.region ?? ""}`;
}
