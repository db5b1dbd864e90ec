import { TallystickError } from "../../core/errors.js";
import { type Position, StaleSessionError, type Ticket } from "../../core/ledger/verifier.js";
import type { Header } from "../../proto/generated/tallystick/v1/common.js";
import { type At, VaultServiceDefinition } from "../../proto/generated/tallystick/v1/vault.js";
import type { CallOptions, ReadOptions, WriteOptions } from "../options.js";
import type { Degradation } from "../resilience/degradation.js";
import type { SessionTransport } from "../transport/session-transport.js";
import type { CallSettings, HasHeader, Method, RequestBody } from "../transport/transport.js";
import { numberOption } from "../validation.js";
import type { VaultTrust } from "./trust.js";

export const { methods } = VaultServiceDefinition;

export interface LinkOptions extends ReadOptions {
  once?: boolean | undefined;
  patient?: boolean | undefined;
  host?: string | undefined;
}

export interface ProvenRead<Request, Response, Result> {
  method: Method<Request, Response>;
  request(header: Header, known: Uint8Array | undefined): Request;
  /** Throws unless the proof shows what the response claims. */
  verify(response: Response, ticket: Ticket): Result;
}

export interface LinkParts {
  transport: SessionTransport;
  degradation: Degradation;
  organization: string;
  vault: string;
  /** Looked up for each call: the client drops it when the vault is deleted. */
  trust(): VaultTrust;
  dropTrust(): void;
}

/** How the parts of a vault client reach their vault. */
export class VaultLink {
  /** `ORGANIZATION/VAULT` */
  readonly name: string;
  readonly degradation: Degradation;
  readonly transport: SessionTransport;
  readonly #parts: LinkParts;

  constructor(parts: LinkParts) {
    this.name = `${parts.organization}/${parts.vault}`;
    this.degradation = parts.degradation;
    this.transport = parts.transport;
    this.#parts = parts;
  }

  get trust(): VaultTrust {
    return this.#parts.trust();
  }

  /**
   * The block that an answer has to come from. Call it before the request is sent: what the client learns afterwards
   * may rightly be newer than the reply.
   */
  expectation(at: At | undefined, { consistency }: ReadOptions): Position {
    if (at !== undefined) return at;
    if (consistency === undefined || consistency === "strong") return { atLeast: this.trust.seenHeight };
    return { atLeast: (consistency as { atLeast?: number } | null)?.atLeast };
  }

  /** A read whose answer is taken on the node's word. */
  ask<Request extends HasHeader, Response>(
    method: Method<Request, Response>,
    body: NoInfer<RequestBody<Request>>,
    options: LinkOptions,
  ): Promise<Response> {
    return this.transport.call(method, body, this.#readSettings(options));
  }

  /** The same, for a request that is already complete. */
  askWithoutProof<Request extends HasHeader, Response>(
    method: Method<Request, Response>,
    request: (header: Header, known: undefined) => Request,
    options: LinkOptions,
  ): Promise<Response> {
    const settings = this.#readSettings(options);
    return this.transport.send(method, request(this.transport.headerFor(settings), undefined), settings);
  }

  async askWithProof<Request extends HasHeader, Response, Result>(
    read: ProvenRead<Request, Response, Result>,
    options: LinkOptions,
  ): Promise<Result> {
    const { trust, transport } = this;
    const trace = { requestId: "" };
    const settings = this.#readSettings(options);
    settings.trace = trace;
    const header = transport.headerFor(settings);
    const deadlineMs = performance.now() + transport.timeoutMsOf({ timeoutMs: options.timeoutMs });
    const deductTimeSpent = () => {
      if (!options.patient) settings.timeoutMs = Math.max(0, Math.ceil(deadlineMs - performance.now()));
    };
    let { verifier } = trust;
    if (verifier === undefined) {
      verifier = await trust.establish((limits) => this.#askKey(options, limits), deadlineMs, options.signal);
      deductTimeSpent();
    }
    for (let whole = false; ; whole = true) {
      const ticket = verifier.begin({ whole });
      const response = await transport.send(read.method, read.request(header, ticket.known), settings);
      try {
        return read.verify(response, ticket);
      } catch (error) {
        if (whole || !(error instanceof StaleSessionError)) throw trust.distrust(error, trace.requestId);
      }
      deductTimeSpent();
    }
  }

  /** A write that the queue may hold back. `keys` lists what it touches, and is called only if there is a queue. */
  write<Request extends HasHeader, Response extends { height: number }>(
    method: Method<Request, Response>,
    body: NoInfer<RequestBody<Request>>,
    options: WriteOptions,
    keys: () => string[],
  ): Promise<Response> {
    if (!this.degradation.queuesWrites) return this.#commit(method, body, options);
    const requestId = options.requestId || this.transport.newRequestId();
    return this.degradation.enqueue(this.name, {
      requestId,
      keys: keys(),
      signal: options.signal,
      timeoutMs: numberOption("timeoutMs", options.timeoutMs, 0),
      attempt: () => this.#commit(method, body, { requestId, signal: options.signal, once: true }),
    });
  }

  /** A write that may change access in bulk. It is never queued. */
  change<Request extends HasHeader, Response extends { height: number }>(
    method: Method<Request, Response>,
    body: NoInfer<RequestBody<Request>>,
    options: WriteOptions,
  ): Promise<Response> {
    return this.degradation.change(async () => {
      this.degradation.requireNoBacklog(this.name);
      return this.#commit(method, body, { ...options, patient: true });
    });
  }

  async #commit<Request extends HasHeader, Response extends { height: number }>(
    method: Method<Request, Response>,
    body: RequestBody<Request>,
    { requestId, timeoutMs, signal, once, patient }: WriteOptions & Pick<LinkOptions, "once" | "patient">,
  ): Promise<Response> {
    const { organization, vault } = this.#parts;
    const settings: CallSettings = {
      category: "idempotentWrite",
      organization,
      vault,
      requestId,
      timeoutMs,
      signal,
      once,
      patient,
    };
    const { trust } = this;
    const response = await this.transport.call(method, body, settings);
    trust.see(response.height);
    return response;
  }

  async #askKey({ consistency, host, once }: LinkOptions, limits: CallOptions): Promise<string> {
    try {
      return (await this.ask(methods.describeVault, {}, { ...limits, consistency, host, once })).verifierKey;
    } catch (error) {
      // Names may come from an application's users, and those that name nothing must not pile up.
      const holdsNothing = this.trust.verifier === undefined && this.trust.seenHeight === 0;
      if (holdsNothing && error instanceof TallystickError && !error.retriable) this.#parts.dropTrust();
      throw error;
    }
  }

  #readSettings({ timeoutMs, signal, consistency, once, host, patient }: LinkOptions): CallSettings {
    const { organization, vault } = this.#parts;
    return {
      category: "read",
      organization,
      vault,
      timeoutMs,
      signal,
      consistency,
      once,
      host,
      patient,
      trace: undefined,
    };
  }
}
