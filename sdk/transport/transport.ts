import type { BinaryWriter } from "@bufbuild/protobuf/wire";
import type { Header } from "../../proto/generated/tallystick/v1/common.js";
import type { CallOptions, Consistency } from "../options.js";

/** One entry of a generated service definition, such as `ClusterServiceDefinition.methods.status`. */
export interface Method<Request, Response> {
  readonly name: string;
  readonly requestType: {
    encode(message: Request, writer?: BinaryWriter): BinaryWriter;
    fromPartial(partial: never): Request;
  };
  readonly responseType: { decode(input: Uint8Array): Response };
}

export interface HasHeader {
  header: Header | undefined;
}

/** A request without its header, which the transport fills in. Fields left out take their defaults. */
export type RequestBody<Request> = { [Field in Exclude<keyof Request, "header">]?: Request[Field] | undefined };

/**
 * What may be done after a failure. A `read` and an `idempotentWrite` (one that is deduplicated by request id, or that
 * is harmless to repeat) are retried after any retriable failure; an `otherWrite` only if no node can have run it.
 */
export type CallCategory = "read" | "idempotentWrite" | "otherWrite";

export interface CallSettings extends CallOptions {
  category: CallCategory;
  /** A name or id. It goes into the header, and the call goes to the region where that organization lives. */
  organization?: string | undefined;
  /** A name or id, for the header. */
  vault?: string | undefined;
  /** Without an organization: sends the call only to nodes of this region. */
  region?: string | undefined;
  /** Sends the call to this address and no other, and follows no hint. */
  host?: string | undefined;
  /** Sends the call to the first of these that answers, in place of the seed hosts. */
  hosts?: readonly string[] | undefined;
  /** A write without one gets a random one, which every retry repeats. */
  requestId?: string | undefined;
  consistency?: Consistency | undefined;
  /** For work that grows with the vault: unless a timeout was chosen, it may take long, but not keep failing for long. */
  patient?: boolean | undefined;
  /** One attempt only, whatever the client's retry options. */
  once?: boolean | undefined;
  /** Receives the request id of a call that succeeds, for an error that is found in its response. */
  trace?: { requestId: string } | undefined;
}

/** Carries calls to a cluster: routing, leader hints, retries and deadlines are its business. */
export interface Transport {
  /** Rejects with a `TallystickError`, or with the reason of an aborted signal. */
  call<Request extends HasHeader, Response>(
    method: Method<Request, Response>,
    body: NoInfer<RequestBody<Request>>,
    settings: CallSettings,
  ): Promise<Response>;
}
