import {
  createServer,
  type IncomingMessage,
  type RequestListener,
  type Server,
  type ServerOptions,
  type ServerResponse,
} from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { Registry } from "prom-client";
import type { Member } from "../directory/member-contract.js";
import { serveAuthZen } from "./authzen/http.js";
import type { NodeCertificates } from "./certificates.js";
import { Connections } from "./connections.js";
import type { Gateway } from "./gateway.js";

const REQUEST_TIMEOUT_MS = 30_000;

export interface HttpApiParts {
  member: Member;
  gateway: Gateway;
  registry: Registry;
  certificates: NodeCertificates | undefined;
}

/** Everything on the `--http` port. Only the three routes named here need no token. */
export function createHttpApi({ member, gateway, registry, certificates }: HttpApiParts): Server {
  const connections = new Connections();
  const route = async (request: IncomingMessage, response: ServerResponse) => {
    const [path = ""] = (request.url ?? "").split("?");
    if (path === "/healthz") return sendText(response, 200, "ok\n");
    if (path === "/readyz") {
      const reason = member.whyNotReady();
      return sendText(response, reason === undefined ? 200 : 503, `${reason ?? "ok"}\n`);
    }
    if (path === "/metrics") return sendText(response, 200, await registry.metrics(), registry.contentType);
    await serveAuthZen(gateway, path, request, response);
    if (response.statusCode === 200) connections.vouchFor(request.socket);
  };
  const listener = (request: IncomingMessage, response: ServerResponse) => {
    route(request, response).catch(() => {
      if (response.headersSent) response.destroy();
      else sendText(response, 500, "The node failed to answer.\n");
    });
  };
  const options = { requestTimeout: REQUEST_TIMEOUT_MS, headersTimeout: REQUEST_TIMEOUT_MS };
  const server = certificates ? createSecureServer(options, listener, certificates) : createServer(options, listener);
  connections.watch(server);
  return server;
}

function createSecureServer(options: ServerOptions, listener: RequestListener, certificates: NodeCertificates): Server {
  const server = createTlsServer({ ...options, ...certificates.files }, listener);
  certificates.onChange((files) => server.setSecureContext(files));
  return server;
}

function sendText(response: ServerResponse, code: number, text: string, type = "text/plain; charset=utf-8"): void {
  response.writeHead(code, { "content-type": type }).end(text);
}
