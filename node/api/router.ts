import { TallystickError } from "../../core/errors.js";
import { LIMITS } from "../../core/limits.js";
import { AnyRequest, Header } from "../../proto/generated/tallystick/v1/common.js";
import { NotLeaderError } from "../cluster/group.js";
import type { Home, Member } from "../directory/member-contract.js";
import { invalidToken, organizationOfToken } from "../tenants/tokens.js";
import { type Authenticator, authorize } from "./authentication.js";
import type { IncomingCall } from "./call.js";
import { type ClientCall, Redirect } from "./client-call.js";
import { decodeRequest } from "./decode-request.js";
import { Forwarder } from "./forwarding.js";
import { METHODS, type Method } from "./methods.js";

/** Takes a call from its bytes to whatever answers it: a service of the cluster, a shard, or a peer in the region. */
export class Router {
  /** Totals since the node started. */
  readonly counts = { forwarded: 0, redirected: 0 };
  readonly #member: Member;
  readonly #authenticator: Authenticator;
  readonly #forwarder: Forwarder;

  constructor(member: Member, authenticator: Authenticator) {
    this.#member = member;
    this.#authenticator = authenticator;
    this.#forwarder = new Forwarder(member, (call) =>
      this.route(call, false).catch((error) => {
        throw error instanceof Redirect ? new NotLeaderError(undefined) : error;
      }),
    );
  }

  async route(call: ClientCall, mayForward: boolean): Promise<Uint8Array> {
    const header = headerOf(call.request);
    if (header.requestId !== "") call.requestId = header.requestId;
    const credential = this.#authenticator.identify(call) ?? (await this.#authenticator.identifyAfresh(call));
    const method = METHODS.get(call.method);
    if (method?.rule === undefined) {
      throw new TallystickError("InvalidArgument", "This node has no such method. It may be older than the client.");
    }
    authorize(credential, method.name, method.rule);
    const { request, session, deadlineMs } = call;
    const incoming: IncomingCall = { method: method.name, header, request, credential, session, deadlineMs };
    if (method.rule.scope === "cluster") return this.#callService(method, incoming);

    const home = this.#homeOf(incoming) ?? (await this.#homeAfresh(incoming));
    if (home.region !== this.#member.peers.self.region) throw this.#redirect(home);
    try {
      if (home.shard === undefined) throw new NotLeaderError(undefined);
      return await home.shard.call(incoming);
    } catch (error) {
      if (!(error instanceof NotLeaderError && mayForward)) throw error;
      this.counts.forwarded += 1;
      return this.#forwarder.forward(call, home.shardId, error.leader);
    }
  }

  #callService(method: Method, call: IncomingCall): Promise<Uint8Array> {
    const service = this.#member.services.find(({ rules }) => Object.hasOwn(rules, method.name));
    if (service === undefined) throw new TallystickError("Internal", `No service handles ${method.name}.`);
    return service.handle(call);
  }

  /** A tenant's token goes to its own organization whatever it asks for, so that it learns nothing of any other. */
  #homeOf({ credential, header }: IncomingCall): Home | undefined {
    const organization = credential.kind === "tenant" ? organizationOfToken(credential.token) : header.organization;
    if (!organization) throw new TallystickError("InvalidArgument", "Name an organization in header.organization.");
    return this.#member.home(organization);
  }

  async #homeAfresh(call: IncomingCall): Promise<Home> {
    await this.#member.refresh();
    const home = this.#homeOf(call);
    if (home !== undefined) return home;
    if (call.credential.kind === "tenant") throw invalidToken();
    throw new TallystickError("NotFound", "There is no such organization. See `tallystick org list`.");
  }

  #redirect(home: Home): Redirect {
    this.counts.redirected += 1;
    const hints = this.#member.replicasOf(home.shardId).map((replica) => replica.address);
    return new Redirect(`The organization lives in the region ${home.region}. Call a node there.`, hints);
  }
}

function headerOf(request: Uint8Array): Header {
  const header = decodeRequest(AnyRequest, request).header ?? Header.create();
  if (Buffer.byteLength(header.requestId) > LIMITS.requestIdBytes) {
    throw new TallystickError("LimitExceeded", `A request id may have at most ${LIMITS.requestIdBytes} bytes.`);
  }
  if (header.organization.length > LIMITS.idBytes || header.vault.length > LIMITS.idBytes) {
    throw new TallystickError("InvalidArgument", "The name of the organization or the vault is too long.");
  }
  return header;
}
