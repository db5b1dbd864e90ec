import type { BinaryWriter } from "@bufbuild/protobuf/wire";
import { isErrorKind, TallystickError } from "../../../core/errors.js";
import { deadlineAfter, Redirect } from "../client-call.js";
import type { Gateway } from "../gateway.js";

const TIMEOUT_MS = 30_000;

interface MethodDefinition<Request, Response> {
  name: string;
  requestType: { fromPartial(partial: object): Request; encode(request: Request): BinaryWriter };
  responseType: { decode(bytes: Uint8Array): Response };
}

export interface HttpCaller {
  organization: string;
  vault: string;
  token: string | undefined;
  requestId: string;
}

/** Calls a vault for an HTTP request, through the same gateway, tokens and limits as any gRPC call. */
export class VaultAccess {
  readonly #gateway: Gateway;
  readonly #caller: HttpCaller;
  readonly #deadlineMs = deadlineAfter(TIMEOUT_MS, Date.now());

  constructor(gateway: Gateway, caller: HttpCaller) {
    this.#gateway = gateway;
    this.#caller = caller;
  }

  async call<Request, Response>(
    method: MethodDefinition<Request, Response>,
    fields: NoInfer<Partial<Request>>,
  ): Promise<Response> {
    const { organization, vault, token, requestId } = this.#caller;
    const message = method.requestType.fromPartial({ ...fields, header: { organization, vault } });
    const { response, failure } = await this.#gateway.callPatiently({
      method: method.name,
      request: method.requestType.encode(message).finish(),
      token,
      requestId,
      adminCertificate: false,
      session: 0,
      deadlineMs: this.#deadlineMs,
      answeredBy: undefined,
    });
    if (failure === undefined) return method.responseType.decode(response);
    if (!isErrorKind(failure.kind)) throw new Redirect(failure.message, failure.leaderHints);
    throw new TallystickError(failure.kind, failure.message, { retryAfterMs: failure.retryAfterMs });
  }
}
