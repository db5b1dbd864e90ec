import { constants, type ServerHttp2Stream } from "node:http2";
import type { ServerInterceptingCallInterface as Call, Metadata, StatusObject } from "@grpc/grpc-js";
import { CONNECT_METHOD } from "../cluster/peer-wire.js";
import type { Authenticator } from "./authentication.js";
import { bearerToken } from "./client-call.js";
import type { Connections } from "./connections.js";
import { identityOfCaller } from "./transport-security.js";

export const STRANGER_LIMITS = { streams: 1024, streamBytes: 64 * 1024 };
const PEER_WINDOW_BYTES = 4 * 1024 * 1024;

export interface StrangersOptions {
  authenticator: Authenticator;
  connections: Connections;
  /** How a stream ends when its token is refused, or cannot be judged. */
  statusOf(error: unknown): StatusObject;
}

/**
 * Bounds what gRPC streams can make the node hold before their caller is known. grpc-js has only one limit on a message,
 * for everybody, so this reaches under its calls for their HTTP/2 streams. It grants nothing: each call is still judged.
 */
export class Strangers {
  readonly #options: StrangersOptions;
  /** Oldest first. */
  readonly #streams = new Set<ServerHttp2Stream>();

  constructor(options: StrangersOptions) {
    this.#options = options;
  }

  /** Call it as the stream opens, before any of it is read. */
  screen(path: string, call: Call): void {
    const { authenticator, connections } = this.#options;
    const metadata: Metadata = Reflect.get(call, "metadata");
    const token = bearerToken(metadata.get("authorization")[0]);
    const stream: ServerHttp2Stream = Reflect.get(call, "stream");
    const isPeer =
      path === CONNECT_METHOD.path && (authenticator.trustsAnyPeer || identityOfCaller(call)?.kind === "node");
    if (isPeer) widenWindow(stream);
    if (isPeer || authenticator.recognizes(token) || identityOfCaller(call) !== undefined) {
      connections.vouchFor(call.getConnectionInfo());
    } else {
      this.#watch(call, stream, token);
    }
  }

  #watch(call: Call, stream: ServerHttp2Stream, token: string | undefined): void {
    const { authenticator, connections, statusOf } = this.#options;
    let bytes = 0;
    let isHeld = false;
    const vet = async () => {
      await authenticator.vet(token);
      stream.off("data", count);
      this.#streams.delete(stream);
      connections.vouchFor(call.getConnectionInfo());
    };
    const refuse = (error: unknown) => {
      // grpc-js would go on buffering for as long as the caller does not read the status.
      stream.removeAllListeners("data");
      call.sendStatus(statusOf(error));
    };
    const count = (chunk: Buffer) => {
      bytes += chunk.length;
      if (bytes <= STRANGER_LIMITS.streamBytes) return;
      stream.pause();
      if (!isHeld) vet().then(() => stream.resume(), refuse);
      isHeld = true;
    };
    stream.on("data", count).on("close", () => this.#streams.delete(stream));
    this.#streams.add(stream);
    this.#makeRoom();
    // A refusal is left to the calls, which are told it in the usual way.
    if (token !== undefined) vet().catch(() => {});
  }

  #makeRoom(): void {
    for (const oldest of this.#streams) {
      if (this.#streams.size <= STRANGER_LIMITS.streams) break;
      this.#streams.delete(oldest);
      oldest.close(constants.NGHTTP2_ENHANCE_YOUR_CALM);
    }
  }
}

/** HTTP/2 lets a caller send 64 KiB a round trip. That keeps a stranger small, but would hold back a distant leader. */
function widenWindow({ session }: ServerHttp2Stream): void {
  // A session takes only a few changes of its settings at a time, and a peer opens one stream on each.
  if (session === undefined || session.destroyed || session.state.effectiveLocalWindowSize === PEER_WINDOW_BYTES)
    return;
  session.settings({ initialWindowSize: PEER_WINDOW_BYTES });
  session.setLocalWindowSize(PEER_WINDOW_BYTES);
}
