import type { Header } from "../../proto/generated/tallystick/v1/common.js";

export type Role = "reader" | "writer" | "admin";

const RANK: Readonly<Record<Role, number>> = { reader: 1, writer: 2, admin: 3 };

/** A role may do all that a lower one may. */
export function covers(held: Role, needed: Role): boolean {
  return RANK[held] >= RANK[needed];
}

/** What the node knows of a caller before the shard has been asked. */
export type Credential =
  /** Already checked: a cluster token, or anyone at all on a `dev` node. */
  | { kind: "cluster"; actor: string; role: Role }
  /** Not yet checked: an organization or vault token, of which only the home shard knows. */
  | { kind: "tenant"; token: string };

/** One call to a unary method, however it arrived: as a unary RPC, in a session, over HTTP or from a peer. */
export interface IncomingCall {
  method: string;
  /** Its `requestId` is empty unless the client chose one. */
  header: Header;
  request: Uint8Array;
  credential: Credential;
  /** Names the client's stream on this node, for proofs that leave out what it has seen. Zero when there is none. */
  session: number;
  /** On the `Date.now()` clock. */
  deadlineMs: number;
}

/** Answers with the encoded response, or rejects with a `TallystickError` or a `NotLeaderError`. */
export type CallHandler = (call: IncomingCall) => Promise<Uint8Array>;

/** Who may call a method, and where it runs. A method without a rule is denied. */
export interface MethodRule {
  /** The narrowest token that may call it. Calls about an organization or a vault are routed to its shard. */
  scope: "cluster" | "organization" | "vault";
  /** The lowest role that may call it. */
  role: Role;
  /** A write runs on the shard's leader; a read, wherever its consistency allows. */
  effect: "read" | "write";
}

/** The unary methods of one gRPC service. */
export interface Service {
  rules: Readonly<Record<string, MethodRule>>;
  handle: CallHandler;
}
