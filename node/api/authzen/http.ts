import { randomUUID } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import { type ErrorKind, messageOf, TallystickError } from "../../../core/errors.js";
import { decodeText } from "../../../core/files/text.js";
import { VaultServiceDefinition } from "../../../proto/generated/tallystick/v1/vault.js";
import { organizationOfToken } from "../../tenants/tokens.js";
import { bearerToken } from "../client-call.js";
import type { Gateway } from "../gateway.js";
import { evaluation, evaluations } from "./evaluation.js";
import { searchActions, searchResources, searchSubjects } from "./search.js";
import { VaultAccess } from "./vault-access.js";

const MAX_BODY_BYTES = 1024 * 1024;
/** A longer body is read only for a caller who may ask. */
const UNJUDGED_BODY_BYTES = 32 * 1024;
const { describeVault } = VaultServiceDefinition.methods;

/** By the name that discovery gives each. */
export const AUTHZEN_ENDPOINTS = {
  access_evaluation_endpoint: { path: "/access/v1/evaluation", answer: evaluation },
  access_evaluations_endpoint: { path: "/access/v1/evaluations", answer: evaluations },
  search_subject_endpoint: { path: "/access/v1/search/subject", answer: searchSubjects },
  search_resource_endpoint: { path: "/access/v1/search/resource", answer: searchResources },
  search_action_endpoint: { path: "/access/v1/search/action", answer: searchActions },
} as const;

/** Discovery puts its segment before the path that names the vault, and the endpoints put theirs after it. */
const ROUTE =
  /^(?<discovery>\/\.well-known\/authzen-configuration)?(?<base>\/organizations\/(?<organization>[^/]+)\/vaults\/(?<vault>[^/]+))?(?<rest>.*)$/;

const HTTP_STATUS: Record<ErrorKind, number> = {
  InvalidArgument: 400,
  SchemaViolation: 400,
  LimitExceeded: 400,
  Unauthorized: 401,
  Forbidden: 403,
  NotFound: 404,
  Conflict: 409,
  RateLimited: 429,
  Internal: 500,
  ProofInvalid: 500,
  Unavailable: 503,
  Timeout: 504,
};

/** The OpenID AuthZEN Authorization API 1.0. */
export async function serveAuthZen(gateway: Gateway, path: string, request: IncomingMessage, response: ServerResponse) {
  const given = request.headers["x-request-id"];
  const requestId = typeof given === "string" && /^[ -~]{1,128}$/.test(given) ? given : randomUUID();
  const send = (status: number, body: unknown, headers: Record<string, string | number> = {}) => {
    response.writeHead(status, { "content-type": "application/json", "x-request-id": requestId, ...headers });
    response.end(JSON.stringify(body));
  };

  const { discovery, base = "", organization, vault = "default", rest } = ROUTE.exec(path)?.groups ?? {};
  const endpoint = discovery ? undefined : Object.values(AUTHZEN_ENDPOINTS).find((one) => one.path === rest);
  if (discovery ? rest !== "" : endpoint === undefined) return send(404, "There is no such route.");
  const allow = discovery ? "GET" : "POST";
  if (request.method !== allow) return send(405, `Use ${allow}.`, { allow });

  try {
    const token = bearerToken(request.headers.authorization);
    const access = new VaultAccess(gateway, {
      organization: organization ? decodeSegment(organization) : (organizationOfToken(token ?? "") ?? "default"),
      vault: decodeSegment(vault),
      token,
      requestId,
    });
    send(200, await (endpoint ? answer(endpoint.answer, access, request) : discover(access, request, base)));
  } catch (error) {
    if (!(error instanceof TallystickError)) throw error;
    send(HTTP_STATUS[error.kind], error.message, {
      ...(error.kind === "Unauthorized" && { "www-authenticate": 'Bearer realm="tallystick"' }),
      ...(error.retryAfterMs !== undefined && { "retry-after": Math.ceil(error.retryAfterMs / 1000) }),
    });
  }
}

async function answer(
  respond: (vault: VaultAccess, body: unknown) => Promise<object>,
  access: VaultAccess,
  request: IncomingMessage,
): Promise<object> {
  try {
    return await respond(access, await readJson(request, access));
  } catch (error) {
    // A caller who may not ask is told that, however malformed the question.
    if (error instanceof TallystickError && HTTP_STATUS[error.kind] === 400) await access.call(describeVault, {});
    throw error;
  }
}

async function discover(access: VaultAccess, request: IncomingMessage, base: string): Promise<object> {
  await access.call(describeVault, {});
  const origin = `${"encrypted" in request.socket ? "https" : "http"}://${request.headers.host}${base}`;
  const endpoints = Object.entries(AUTHZEN_ENDPOINTS).map(([name, { path }]) => [name, `${origin}${path}`]);
  return { policy_decision_point: origin, ...Object.fromEntries(endpoints) };
}

async function readJson(request: IncomingMessage, access: VaultAccess): Promise<unknown> {
  if (!/^application\/json\s*(;|$)/i.test(request.headers["content-type"] ?? "")) {
    throw new TallystickError("InvalidArgument", "Send the request with Content-Type: application/json.");
  }
  const text = decodeText(await readBody(request, access), "The body");
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new TallystickError("InvalidArgument", `The body is not JSON: ${messageOf(error)}`);
  }
}

async function readBody(request: IncomingMessage, access: VaultAccess): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  try {
    for await (const chunk of request.iterator({ destroyOnReturn: false })) {
      const wasShort = length <= UNJUDGED_BODY_BYTES;
      length += chunk.length;
      if (wasShort && length > UNJUDGED_BODY_BYTES) await access.call(describeVault, {});
      if (length > MAX_BODY_BYTES) {
        throw new TallystickError("LimitExceeded", `The body may have at most ${MAX_BODY_BYTES} bytes.`);
      }
      chunks.push(chunk);
    }
  } finally {
    // The rest of a refused body is dropped, or its sender might never get to read the refusal.
    request.resume();
  }
  return Buffer.concat(chunks);
}

function decodeSegment(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch (cause) {
    throw new TallystickError("InvalidArgument", "The path has a malformed escape.", { cause });
  }
}
