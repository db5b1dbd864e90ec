import { LRUCache } from "lru-cache";
import { TallystickError } from "../../core/errors.js";
import type { Member } from "../directory/member-contract.js";
import { invalidToken, organizationOfToken } from "../tenants/tokens.js";
import { type Credential, covers, type MethodRule } from "./call.js";
import { type ClientCall, Redirect } from "./client-call.js";

/** `open` is a `dev` node, which takes everyone for an administrator. */
export type Protection = "open" | "tokens" | "tokens-and-tls";

const DEVELOPER: Credential = { kind: "cluster", actor: "dev", role: "admin" };
const FOUNDER: Credential = { kind: "cluster", actor: "init", role: "admin" };

const REMEMBERED_TOKENS = 10_000;
const VET_AGAIN_AFTER_MS = 60_000;

/** Judges what a node can judge alone. An organization or vault token passes unjudged, to its home shard. */
export class Authenticator {
  readonly #member: Member;
  readonly #protection: Protection;
  /** When each organization or vault token was last found valid. It decides only how much is read, never an answer. */
  readonly #vettedAtMs = new LRUCache<string, number>({ max: REMEMBERED_TOKENS });
  readonly #vetting = new Map<string, Promise<void>>();

  constructor(member: Member, protection: Protection) {
    this.#member = member;
    this.#protection = protection;
  }

  /** Undefined for a token that this node's copy of the directory lacks: ask `identifyAfresh` before refusing it. */
  identify(call: Pick<ClientCall, "method" | "token" | "adminCertificate">): Credential | undefined {
    if (call.method === "Init") return this.#founder(call);
    if (!this.#member.serving) {
      if (call.method === "GetNodeStatus") return this.#founder(call);
      throw new Redirect(`This node cannot serve: ${this.#member.whyNotReady()}`, []);
    }
    if (this.#protection === "open") return DEVELOPER;
    const { token } = call;
    if (token === undefined) {
      if (call.method === "GetNodeStatus" && call.adminCertificate) return FOUNDER;
      throw new TallystickError("Unauthorized", "No token was given. Pass one with --token, or as a bearer token.");
    }
    if (organizationOfToken(token) !== undefined) return { kind: "tenant", token };
    const holder = this.#member.clusterToken(token);
    return holder && { kind: "cluster", actor: holder.actor, role: holder.role };
  }

  /** A token may be a moment newer than this node's copy of the directory. */
  async identifyAfresh(call: Pick<ClientCall, "method" | "token" | "adminCertificate">): Promise<Credential> {
    await this.#member.refresh();
    const credential = this.identify(call);
    if (credential === undefined) throw invalidToken();
    return credential;
  }

  /** Without TLS, a peer has nothing to show. */
  get trustsAnyPeer(): boolean {
    return this.#protection !== "tokens-and-tls";
  }

  /** Whether the node can tell at once that a caller with this token is no stranger. */
  recognizes(token: string | undefined): boolean {
    // Whoever may found a cluster on the node is no stranger to it.
    if (this.#protection === "open" || (this.trustsAnyPeer && !this.#member.serving)) return true;
    if (token === undefined) return false;
    if (organizationOfToken(token) === undefined) return this.#member.clusterToken(token) !== undefined;
    const vettedAtMs = this.#vettedAtMs.get(token);
    if (vettedAtMs === undefined) return false;
    if (performance.now() - vettedAtMs > VET_AGAIN_AFTER_MS) this.vet(token).catch(() => {});
    return true;
  }

  /** Rejects unless the token is valid for something, even if another node has to be asked. */
  async vet(token: string | undefined): Promise<void> {
    const call = { method: "", token, adminCertificate: false };
    const credential = this.identify(call) ?? (await this.identifyAfresh(call));
    if (credential.kind === "cluster") return;
    const vetting = this.#vetting.get(credential.token) ?? this.#askHomeShard(credential.token);
    this.#vetting.set(credential.token, vetting);
    await vetting;
  }

  async #askHomeShard(token: string): Promise<void> {
    try {
      await this.#member.requireTenantToken(token);
      this.#vettedAtMs.set(token, performance.now());
    } catch (error) {
      this.#vettedAtMs.delete(token);
      throw error;
    } finally {
      this.#vetting.delete(token);
    }
  }

  #founder(call: Pick<ClientCall, "adminCertificate">): Credential {
    if (this.#protection !== "tokens-and-tls" || call.adminCertificate) return FOUNDER;
    throw new TallystickError(
      "Unauthorized",
      "Under TLS this needs an administrator's certificate from the cluster's CA. Pass it with --cert and --key.",
    );
  }
}

export function authorize(credential: Credential, method: string, rule: MethodRule): void {
  if (credential.kind === "cluster") {
    if (covers(credential.role, rule.role)) return;
    throw new TallystickError(
      "Forbidden",
      `${method} needs the role ${rule.role}; this token is a ${credential.role}.`,
    );
  }
  // Locate tells a tenant's token where its own organization lives, since only that place can judge the token.
  if (rule.scope === "cluster" && method !== "Locate") {
    throw new TallystickError("Forbidden", `${method} needs a cluster token, not one for an organization or a vault.`);
  }
}
