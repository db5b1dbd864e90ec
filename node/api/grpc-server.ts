import { randomUUID } from "node:crypto";
import {
  Metadata,
  Server,
  type ServerInterceptingCall,
  type ServerInterceptingCallInterface,
  type ServerUnaryCall,
  type sendUnaryData,
  status,
} from "@grpc/grpc-js";
import type { ErrorKind } from "../../core/errors.js";
import { Failure } from "../../proto/generated/tallystick/v1/common.js";
import { SessionServiceDefinition } from "../../proto/generated/tallystick/v1/session.js";
import type { Member } from "../directory/member-contract.js";
import type { Authenticator } from "./authentication.js";
import { bearerToken, type ClientCall, deadlineAfter } from "./client-call.js";
import type { Gateway } from "./gateway.js";
import { addHealth } from "./health.js";
import { METHODS } from "./methods.js";
import { addReflection } from "./reflection.js";
import { Sessions } from "./sessions.js";
import { identityOfCaller } from "./transport-security.js";

const MAX_MESSAGE_BYTES = 64 * 1024 * 1024;
/** A trailer that is too large resets the stream, and the caller learns nothing. */
const MAX_TRAILER_MESSAGE_LENGTH = 1000;

const STATUS_OF: Record<ErrorKind | "NotLeader", status> = {
  Unauthorized: status.UNAUTHENTICATED,
  Forbidden: status.PERMISSION_DENIED,
  NotFound: status.NOT_FOUND,
  InvalidArgument: status.INVALID_ARGUMENT,
  SchemaViolation: status.FAILED_PRECONDITION,
  Conflict: status.ABORTED,
  RateLimited: status.RESOURCE_EXHAUSTED,
  Unavailable: status.UNAVAILABLE,
  NotLeader: status.UNAVAILABLE,
  Timeout: status.DEADLINE_EXCEEDED,
  LimitExceeded: status.OUT_OF_RANGE,
  ProofInvalid: status.DATA_LOSS,
  Internal: status.INTERNAL,
};

export interface GrpcApi {
  server: Server;
  /** Ends the sessions, after the replies that are ready. */
  endSessions(): void;
}

/** Everything on the `--listen` port and the socket. Messages stay bytes until they reach the thread that needs them. */
export function createGrpcApi(member: Member, gateway: Gateway, authenticator: Authenticator): GrpcApi {
  const server = new Server({
    "grpc.max_receive_message_length": MAX_MESSAGE_BYTES,
    "grpc.max_concurrent_streams": 1024,
    "grpc.keepalive_time_ms": 60_000,
    "grpc.enable_channelz": 0,
    "grpc-node.flow_control_window": 8 * 1024 * 1024,
    interceptors: [(_method, call) => refuseCompression(call)],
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
    const metadata = new Metadata();
    if (failure === undefined) {
      if (call.answeredBy !== undefined) metadata.set("tallystick-leader", encodeURI(call.answeredBy));
      respond(null, response, metadata);
      return;
    }
    const message = Buffer.from(failure.message.slice(0, MAX_TRAILER_MESSAGE_LENGTH)).toString();
    metadata.set("tallystick-failure-bin", Buffer.from(Failure.encode({ ...failure, message }).finish()));
    respond({ code: STATUS_OF[failure.kind as ErrorKind], details: message, metadata });
  };
}
