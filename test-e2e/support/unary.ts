import {
  type ChannelCredentials,
  type ChannelOptions,
  Client,
  credentials,
  Metadata,
  type ServiceError,
} from "@grpc/grpc-js";
import { Failure } from "../../proto/generated/tallystick/v1/common.js";

export interface UnaryResult {
  code: number;
  response?: Buffer;
  failure?: Failure;
}

/** A plain gRPC client that knows nothing of the SDK. */
export function unaryClient(
  address: string,
  channel: ChannelCredentials = credentials.createInsecure(),
  more: ChannelOptions = {},
) {
  const options = { "grpc.enable_http_proxy": 0, "grpc.ssl_target_name_override": "localhost" };
  const client = new Client(address, channel, { ...options, ...more, "grpc.default_authority": "localhost" });
  const call = (path: string, request: Uint8Array, token?: string) =>
    new Promise<UnaryResult>((resolve) => {
      const metadata = metadataOf(token);
      client.makeUnaryRequest<Uint8Array, Buffer>(
        path,
        Buffer.from,
        Buffer.from,
        request,
        metadata,
        (error, response) => {
          const trailer = error?.metadata.get("tallystick-failure-bin")[0] as Buffer | undefined;
          resolve({ code: error?.code ?? 0, response, failure: trailer && Failure.decode(trailer) });
        },
      );
    });
  /** Sends one message on a bidirectional stream, and reads until the server ends it. */
  const stream = (path: string, message: Uint8Array, token?: string) =>
    new Promise<{ code: number; messages: Buffer[] }>((resolve) => {
      const result = { code: 0, messages: [] as Buffer[] };
      client
        .makeBidiStreamRequest<Uint8Array, Buffer>(path, Buffer.from, Buffer.from, metadataOf(token))
        .on("data", (bytes) => result.messages.push(bytes))
        .on("error", (error: ServiceError) => resolve({ ...result, code: error.code }))
        .on("end", () => setImmediate(resolve, result))
        .end(message);
    });
  return { call, stream, close: () => client.close() };
}

function metadataOf(token: string | undefined): Metadata {
  const metadata = new Metadata();
  if (token !== undefined) metadata.set("authorization", `Bearer ${token}`);
  return metadata;
}
