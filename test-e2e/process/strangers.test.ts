import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect as connectHttp2, constants, type OutgoingHttpHeaders } from "node:http2";
import { request } from "node:https";
import { connect as connectTcp } from "node:net";
import { credentials, status } from "@grpc/grpc-js";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { CONNECTION_LIMITS } from "../../node/api/connections.js";
import { STRANGER_LIMITS } from "../../node/api/strangers.js";
import { CONNECT_METHOD } from "../../node/cluster/peer-wire.js";
import { CallBatch, ReplyBatch } from "../../proto/generated/tallystick/v1/session.js";
import type { Client, ClientOptions } from "../../sdk/index.js";
import { testAuthority, writeCertificates } from "../support/certificates.js";
import { defaultVault, expectServing, seed, useSandbox } from "../support/membership.js";
import { eventually, type NodeProcess } from "../support/processes.js";
import { unaryClient } from "../support/unary.js";

const WRITE = "/tallystick.v1.VaultService/Write";
const SESSION = "/tallystick.v1.SessionService/Open";
const GRPC = "application/grpc";
const LARGE_VALUE = randomBytes(1_000_000);

const { sandbox, connect } = useSandbox();
let node: NodeProcess;
let ca: string;
let admin: Client;
let forgedToken: string;

const connectAs = (token: string | undefined, options: Partial<ClientOptions> = {}) =>
  connect([node], token, { tls: { ca }, ...options });
const tenantToken = async () => (await admin.admin.tokens.create({ organization: "default", role: "writer" })).token;

beforeAll(async () => {
  const authority = await testAuthority();
  await writeCertificates(sandbox.path("node"), authority, { kind: "node", region: "default" });
  const { certificate: cert, key } = await writeCertificates(sandbox.path("admin"), authority, { kind: "admin" });
  ca = authority.certificate;
  node = await sandbox.serve(["--certs", sandbox.path("node")]);
  const { token } = await (await connectAs(undefined, { tls: { ca, cert, key } })).admin.cluster.init();
  admin = await connectAs(token);
  await seed(admin);
  forgedToken = (await tenantToken()).replace(/.{8}$/, "00000000");
});

/** One connection, on which gRPC streams can be left unfinished. */
function rawConnection() {
  const session = connectHttp2(`https://${node.address}`, { ca }).on("error", () => {});
  onTestFinished(() => session.destroy());
  return (path: string, token?: string) => {
    const headers: OutgoingHttpHeaders = { ":method": "POST", ":path": path, "content-type": GRPC };
    if (token !== undefined) headers.authorization = `Bearer ${token}`;
    return session.request(headers).on("error", () => {});
  };
}

/** The start of a message that claims to have 60 MiB. */
function unfinishedMessage(bytes: number): Buffer {
  const start = Buffer.alloc(bytes);
  start.writeUInt32BE(60 * 1024 * 1024, 1);
  return start;
}

test("a stranger's long message is refused before its end, whatever the method and the token", async () => {
  const open = rawConnection();
  for (const path of [WRITE, SESSION, "/grpc.health.v1.Health/Check"]) {
    for (const token of [undefined, "tsc_0", forgedToken]) {
      const stream = open(path, token);
      stream.write(unfinishedMessage(STRANGER_LIMITS.streamBytes + 1));
      const [headers] = await once(stream, "response");
      expect(headers["grpc-status"], `${path} ${token}`).toBe(String(status.UNAUTHENTICATED));
    }
  }
});

test("a long first message is taken with a token of any scope, and a false token is told that it is false", async () => {
  const write = async (token: string) => {
    const client = await connectAs(token, { retry: false });
    // Sent as it is, with no call before it to make the token known.
    return client.admin.backups.start("/".repeat(LARGE_VALUE.length)).catch((error) => error.kind);
  };
  expect(await write((await admin.admin.tokens.create({ role: "admin" })).token)).toBe("InvalidArgument");
  expect(await write(await tenantToken())).toBe("Forbidden");
  expect(await write(forgedToken)).toBe("Unauthorized");
  const { entities } = defaultVault(await connectAs(await tenantToken(), { retry: false }));
  expect(await entities.set("large", LARGE_VALUE)).toMatchObject({ version: 1 });
});

test("strangers' streams give way to newer ones, and those of a tenant do not", async () => {
  const token = await tenantToken();
  const tenantStream = rawConnection()(SESSION, token);
  // More than a stranger may send, so the token has been vetted once this is through.
  await new Promise((sent) => tenantStream.write(unfinishedMessage(16 * STRANGER_LIMITS.streamBytes), sent));

  const excess = 10;
  const connections = [rawConnection(), rawConnection()];
  const streams = Array.from({ length: STRANGER_LIMITS.streams + excess }, (_, at) => connections[at % 2]!(WRITE));
  const evicted = () => streams.filter(({ rstCode }) => rstCode === constants.NGHTTP2_ENHANCE_YOUR_CALM).length;
  await eventually("the oldest streams to be closed", () => evicted() >= excess);
  await expectServing(await connectAs(await tenantToken()), "first", "second");
  expect(evicted()).toBeLessThan(2 * excess);
  expect(tenantStream.closed).toBe(false);
});

test.each(["address", "httpAddress"] as const)("strangers' connections to the %s lock nobody out", async (port) => {
  const token = await tenantToken();
  const tenantStream = rawConnection()(SESSION, token);
  await new Promise((sent) => tenantStream.write(unfinishedMessage(16 * STRANGER_LIMITS.streamBytes), sent));

  const excess = 10;
  const sockets = [];
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
  });
  while (sockets.length < CONNECTION_LIMITS.ofStrangers + excess) {
    const socket = connectTcp(Number(node[port].split(":")[1]), "127.0.0.1").on("error", () => {});
    sockets.push(socket.resume());
    await once(socket, "connect");
  }
  await eventually("the oldest to be closed", () => sockets.slice(0, excess).every((socket) => socket.closed));

  await expectServing(await connectAs(token), "first", "third");
  const [ready] = await once(request(`https://${node.httpAddress}/readyz`, { ca, agent: false }).end(), "response");
  expect(ready.resume().statusCode).toBe(200);
  expect([tenantStream.closed, sockets.at(-1).closed]).toEqual([false, false]);
});

test("a session whose calls are all refused is ended, so that the refusals do not pile up", async () => {
  const grpc = unaryClient(node.address, credentials.createSsl(Buffer.from(ca)));
  onTestFinished(grpc.close);
  const calls = Array.from({ length: 5000 }, () => ({}));
  const { code, messages } = await grpc.stream(SESSION, CallBatch.encode(CallBatch.create({ calls })).finish());
  expect(code).toBe(status.UNAUTHENTICATED);
  expect(messages.flatMap((bytes) => ReplyBatch.decode(bytes).replies).length).toBeLessThanOrEqual(1000);
});

test("only a peer may send more than HTTP/2's default before it is read", async () => {
  const [cert, key] = ["tls.crt", "tls.key"].map((name) => readFileSync(sandbox.path("node", name)));
  async function windowOf(identity: object): Promise<number | undefined> {
    const session = connectHttp2(`https://${node.address}`, { ca, ...identity });
    onTestFinished(() => session.destroy());
    const stream = session.request({ ":method": "POST", ":path": CONNECT_METHOD.path, "content-type": GRPC });
    await once(stream.end().resume(), "close");
    await new Promise((answered) => session.ping(answered));
    return session.remoteSettings.initialWindowSize;
  }
  expect([await windowOf({}), await windowOf({ cert, key })]).toEqual([65_535, 4 * 1024 * 1024]);
});

test("a stranger's long HTTP body is refused before its end", async () => {
  const headers = { "content-type": "application/json", "content-length": 1_000_000 };
  const url = `https://${node.httpAddress}/access/v1/evaluation`;
  const posting = request(url, { ca, method: "POST", headers, agent: false }).on("error", () => {});
  onTestFinished(() => void posting.destroy());
  posting.write(Buffer.alloc(40_000, " "));
  const [response] = await once(posting, "response");
  expect(response.statusCode).toBe(401);
});
