import { isIP } from "node:net";
import { checkServerIdentity, createSecureContext, type SecureContext } from "node:tls";
import { BinaryWriter } from "@bufbuild/protobuf/wire";
import {
  ChannelCredentials,
  type ChannelOptions,
  Client,
  type ClientDuplexStream,
  Metadata,
  type StatusObject,
  status,
} from "@grpc/grpc-js";
import { formatAddress } from "../../core/address.js";
import { messageOf, TallystickError } from "../../core/errors.js";
import { CallBatch, ReplyBatch } from "../../proto/generated/tallystick/v1/session.js";
import type { ClientOptions, TlsOptions } from "../options.js";
import { type Address, isLoopback, parseAddress } from "./address.js";

/** A writer that has grown past this is dropped, so that one large call does not hold its memory. */
export const REUSED_WRITER_BYTES = 64 * 1024;
const MESSAGE_BYTES = 32 * 1024 * 1024;
const CERTIFICATE_PROBLEM = /certificate|self.signed|CERT_|altnames/i;

export interface SessionEvents {
  onReplies(batch: ReplyBatch): void;
  onEnd(error: TallystickError): void;
}

export interface Session {
  write(batch: CallBatch): void;
  close(): void;
}

/** Opens one stream on a connection of its own, so that each attempt resolves the name anew and waits for no backoff. */
export type Dialer = (address: string, sessionId: string, events: SessionEvents) => Session;

export function createDialer(options: Pick<ClientOptions, "token" | "tls">): Dialer {
  const tls = options.tls === true ? {} : options.tls || undefined;
  const secureContext = tls && secureContextOf(tls);
  const token = options.token?.trim();
  if (token && !/^[\x21-\x7e]+$/.test(token)) {
    throw new TallystickError("InvalidArgument", "The token has characters that no token has. Copy it again.");
  }

  return (text, sessionId, events) => {
    const address = parseAddress(text);
    const channelOptions = channelOptionsFor(address);
    let credentials = ChannelCredentials.createInsecure();
    if (secureContext && address.kind === "tcp") {
      const name = tls.serverName ?? address.host;
      // An IP address is not allowed as the name in a TLS greeting, but is still what the certificate must show.
      channelOptions["grpc.ssl_target_name_override"] = isIP(name) ? "localhost" : name;
      credentials = ChannelCredentials.createFromSecureContext(secureContext, {
        checkServerIdentity: (_greeted, certificate) => checkServerIdentity(name, certificate),
      });
    }
    const metadata = new Metadata();
    metadata.set("tallystick-session", sessionId);
    if (token) metadata.set("authorization", `Bearer ${token}`);

    const client = new Client(targetOf(address), credentials, channelOptions);
    const stream = openStream(client, metadata);
    stream.on("data", events.onReplies);
    // Every error is followed by a status, which says the same.
    stream.on("error", () => {});
    stream.on("status", (end: StatusObject) => events.onEnd(errorOf(text, end, credentials._isSecure())));
    return {
      write: (batch) => void stream.write(batch),
      close() {
        stream.cancel();
        client.close();
      },
    };
  };
}

function openStream(client: Client, metadata: Metadata): ClientDuplexStream<CallBatch, ReplyBatch> {
  // Reused, since growing its buffer is most of the cost of encoding.
  let writer = new BinaryWriter();
  return client.makeBidiStreamRequest(
    "/tallystick.v1.SessionService/Open",
    (batch: CallBatch) => {
      const bytes = CallBatch.encode(batch, writer).finish();
      if (bytes.length > REUSED_WRITER_BYTES) writer = new BinaryWriter();
      return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
    },
    // Slices of a plain array are much cheaper to make than those of a Buffer.
    (bytes) => ReplyBatch.decode(new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.byteLength)),
    metadata,
  );
}

function secureContextOf(tls: TlsOptions): SecureContext {
  const pem = (value: string | Uint8Array | undefined) => (value === undefined ? undefined : Buffer.from(value));
  const [ca, cert, key] = [pem(tls.ca), pem(tls.cert), pem(tls.key)];
  if (ca && !ca.includes("-----BEGIN CERTIFICATE-----")) {
    throw new TallystickError("InvalidArgument", "The CA holds no PEM certificate. Give the contents of ca.crt.");
  }
  if ((cert === undefined) !== (key === undefined)) {
    throw new TallystickError("InvalidArgument", "A client certificate needs its key. Give both, or neither.");
  }
  try {
    return createSecureContext({ ca, cert, key });
  } catch (cause) {
    const message = `The client certificate or its key cannot be used (${messageOf(cause)}). Give both as PEM.`;
    throw new TallystickError("InvalidArgument", message, { cause });
  }
}

function targetOf(address: Address): string {
  if (address.kind === "unix") return `unix:${address.path}`;
  return `dns:${formatAddress(address)}`;
}

function channelOptionsFor(address: Address): ChannelOptions {
  return {
    "grpc.enable_http_proxy": isLoopback(address) ? 0 : 1,
    "grpc.use_local_subchannel_pool": 1,
    "grpc.service_config_disable_resolution": 1,
    "grpc.enable_retries": 0,
    "grpc.enable_channelz": 0,
    "grpc.max_send_message_length": MESSAGE_BYTES,
    "grpc.max_receive_message_length": MESSAGE_BYTES,
    "grpc-node.flow_control_window": 4 * 1024 * 1024,
  };
}

function errorOf(address: string, end: StatusObject, secure: boolean): TallystickError {
  const details = end.details
    .replace(/^No connection established\. Last error: (Error: )?/, "")
    .replace(/\.? ?Resolution note:.*$/s, "")
    .trim();
  const cause = new Error(end.details);
  if (end.code === status.UNAUTHENTICATED) return new TallystickError("Unauthorized", details, { cause });
  if (secure && CERTIFICATE_PROBLEM.test(details)) {
    const message = `TLS with ${address} failed (${details}). Give the cluster's CA, and a host that its certificate names.`;
    return new TallystickError("Unauthorized", message, { cause });
  }
  if (/ECONNREFUSED|ENOENT/.test(details)) {
    const message = `Nothing is listening at ${address}. Check the host, or start a node with "tallystick dev".`;
    return new TallystickError("Unavailable", message, { cause });
  }
  const remedy = `Check that a Tallystick node runs there, ${secure ? "with TLS" : "and give its CA if it uses TLS"}.`;
  const message = `The connection to ${address} failed (${details || "closed by the node"}). ${remedy}`;
  return new TallystickError("Unavailable", message, { cause });
}
