import type { AccessRequest, PolicyDecision } from "../../core/abac/policy.js";
import type { Context } from "../../core/relationship.js";
import type { AuthorizationClient } from "../authorization-client.js";

/** A fixed value, or a function that finds it in the framework's request. */
type From<Request, Value> = Value | ((request: Request) => Value | undefined | Promise<Value | undefined>);

interface Reporting<Request> {
  /** Hears why a request could not be decided. The caller is told nothing. Defaults to `console.error`. */
  onError?: ((error: unknown, request: Request) => void) | undefined;
}

/** Asks a vault. A request with no subject, permission or resource is refused without asking. */
export interface RelationshipGuard<Request> extends Reporting<Request> {
  client: Pick<AuthorizationClient, "check">;
  subject: From<Request, string>;
  permission: From<Request, string>;
  resource: From<Request, string>;
  context?: From<Request, Context> | undefined;
}

/** Asks an `ABACEngine`. */
export interface PolicyGuard<Request> extends Reporting<Request> {
  engine: { evaluate(request: AccessRequest): Promise<PolicyDecision> };
  request(request: Request): AccessRequest | Promise<AccessRequest>;
  /** The place to carry out obligations. If it throws, or is missing when there are any, the request is refused. */
  onDecision?: ((decision: PolicyDecision, request: Request) => void | Promise<void>) | undefined;
}

export type Guard<Request> = RelationshipGuard<Request> | PolicyGuard<Request>;

/** The same for a denial and for an error. */
export const REFUSAL = { error: "Access denied" } as const;

/** Never rejects. */
export async function admits<Request>(guard: Guard<Request>, request: Request): Promise<boolean> {
  try {
    return "engine" in guard ? await askEngine(guard, request) : await askVault(guard, request);
  } catch (error) {
    try {
      if (guard.onError) guard.onError(error, request);
      else console.error("authorization failed", error);
    } catch {
      // A broken reporter must not turn the refusal into a 500 that shows its error.
    }
    return false;
  }
}

async function askVault<Request>(guard: RelationshipGuard<Request>, request: Request): Promise<boolean> {
  const find = async <Value extends string | Context>(from: From<Request, Value> | undefined) =>
    typeof from === "function" ? from(request) : from;
  const subject = await find(guard.subject);
  if (!subject) return false;
  const [permission, resource] = [await find(guard.permission), await find(guard.resource)];
  if (!permission || !resource) return false;
  const context = await find(guard.context);
  return (await guard.client.check(subject, permission, resource, { context })) === true;
}

async function askEngine<Request>(guard: PolicyGuard<Request>, request: Request): Promise<boolean> {
  const decision = await guard.engine.evaluate(await guard.request(request));
  await guard.onDecision?.(decision, request);
  if (decision.decision !== "Permit") return false;
  if (decision.obligations.length > 0 && !guard.onDecision) {
    throw new Error("a Permit came with obligations, and the guard has no onDecision to carry them out");
  }
  return true;
}
