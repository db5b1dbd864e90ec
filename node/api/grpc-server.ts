import { randomUUID } from "node:crypto";
import type { Http2Server } from "node:http2";
import {
  Metadata,
  Server,
  type ServerInterceptingCall,
  type ServerInterceptingCallInterface,
  type ServerUnaryCall,
  type sendUnaryData,
} from "@grpc/grpc-js";
import { SessionServiceDefinition } from "../../proto/generated/tallystick/v1/session.js";
import type { Member } from "../directory/member-contract.js";
import type { Authenticator } from "./authentication.js";
import { bearerToken, type ClientCall, deadlineAfter } from "./client-call.js";
import { Connections } from "./connections.js";
import type { Gateway } from "./gateway.js";
import { statusOfFailure } from "./grpc-status.js";
import { addHealth } from "./health.js";
import { METHODS } from "./methods.js";
import { addReflection } from "./reflection.js";
import { Sessions } from "./sessions.js";
import { Strangers } from "./strangers.js";
import { identityOfCaller } from "./transport-security.js";

const MAX_MESSAGE_BYTES = 64 * 1024 * 1024;

export interface GrpcApi {
  server: Server;
  /** Bounds the connections to the addresses that are bound so far. */
  limitConnections(): void;
  /** Ends the sessions, after the replies that are ready. */
  endSessions(): void;
}

/** Everything on the `--listen` port and the socket. Messages stay bytes until they reach the thread that needs them. */
export function createGrpcApi(member: Member, gateway: Gateway, authenticator: Authenticator): GrpcApi {
  const connections = new Connections();
  const statusOf = (error: unknown) => statusOfFailure(gateway.refuse({ method: "", requestId: randomUUID() }, error));
  const strangers = new Strangers({ authenticator, connections, statusOf });
  const server = new Server({
    "grpc.max_receive_message_length": MAX_MESSAGE_BYTES,
    "grpc.max_concurrent_streams": 1024,
    "grpc.keepalive_time_ms": 60_000,
    "grpc.enable_channelz": 0,
    interceptors: [
      ({ path }, call) => {
        strangers.screen(path, call);
        return refuseCompression(call);
      },
    ],
  });
  const toBuffer = (bytes: Uint8Array) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  const asIs = (bytes: Buffer) => bytes;
  for (const { name, path } of METHODS.values()) server.register(path, unary(name, gateway), toBuffer, asIs, "unary");

  const sessions = new Sessions(gateway, (session) => {
    for (const shard of member.shards()) shard.closeSession(session);
  });
  server.register(`/${SessionServiceDefinition.fullName}/Open`, sessions.accept.bind(sessions), toBuffer, asIs, "bidi");
  member.peers.addTo(server);
  addReflection(server, authenticator);
  const stopHealth = addHealth(server, member);
  return {
    server,
    limitConnections() {
      // grpc-js has no option for this, and does not hand out its listeners.
      const listeners: Map<Http2Server, unknown> = Reflect.get(server, "http2Servers");
      for (const listener of listeners.keys()) connections.watch(listener);
    },
    endSessions() {
      stopHealth();
      sessions.close();
    },
  };
}

/**
 * grpc-js inflates a message to as much as a thousand times its size before any token is looked at, and has no option
 * against that. It does answer UNIMPLEMENTED to a message whose encoding it does not know.
 */
function refuseCompression(call: ServerInterceptingCallInterface): ServerInterceptingCall {
  Reflect.set(call, "incomingEncoding", "other than identity");
  return call as ServerInterceptingCall;
}

function unary(method: string, gateway: Gateway) {
  return async (rpc: ServerUnaryCall<Uint8Array, Uint8Array>, respond: sendUnaryData<Uint8Array>) => {
    const nowMs = Date.now();
    const call: ClientCall = {
      method,
      request: rpc.request,
      token: bearerToken(rpc.metadata.get("authorization")[0]),
      adminCertificate: identityOfCaller(rpc)?.kind === "admin",
      session: 0,
      deadlineMs: deadlineAfter(Number(rpc.getDeadline()) - nowMs, nowMs),
      requestId: randomUUID(),
      answeredBy: undefined,
    };
    const { response, failure } = await gateway.callPatiently(call);
    if (failure !== undefined) return respond(statusOfFailure(failure));
    const trailer = new Metadata();
    if (call.answeredBy !== undefined) trailer.set("tallystick-leader", encodeURI(call.answeredBy));
    respond(null, response, trailer);
  };
}
