import { readdirSync, readFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { organizationNameHash } from "../../core/organization-name.js";
import { AUTHZEN_ENDPOINTS } from "../../node/api/authzen/http.js";
import { METHODS } from "../../node/api/methods.js";
import { CLUSTER_TOKEN_METHODS } from "../../node/tenants/rules.js";
import { LocateRequest } from "../../proto/generated/tallystick/v1/cluster.js";
import { AnyRequest } from "../../proto/generated/tallystick/v1/common.js";
import { CallBatch, ReplyBatch } from "../../proto/generated/tallystick/v1/session.js";
import { Client } from "../../sdk/index.js";
import { eventually, Sandbox } from "../support/processes.js";
import { unaryClient } from "../support/unary.js";

const REFUSALS = ["Unauthorized", "Forbidden"];
const ROLES = ["reader", "writer", "admin"];
const MAIN = { organization: "acme", vault: "main" };
/** In each pair, one exists and one does not. No outsider has a token of "third". */
const PAIRS = [
  [MAIN, { organization: "acme", vault: "absent" }],
  [
    { organization: "third", vault: "main" },
    { organization: "absent", vault: "main" },
  ],
];

const sandbox = new Sandbox();
const outsiders = {};
const insiders = { cluster: {}, organization: {}, vault: {} };
let cluster, client, grpc;

beforeAll(async () => {
  // These calls are not retried, so a busy machine must not be taken for a lost leader.
  cluster = await sandbox.cluster(2, ["--election-timeout-ms", "4000"]);
  client = await Client.connect({ hosts: cluster.hosts, token: cluster.token, timeoutMs: 60_000 });
  const { organizations, vaults, tokens } = client.admin;
  for (const organization of ["acme", "rival", "third"]) {
    await organizations.create(organization);
    for (const vault of ["main", "side"]) await vaults.create(organization, vault);
  }
  const scopes = { cluster: {}, organization: { organization: "acme" }, vault: MAIN };
  const make = async (wanted) => (await tokens.create({ role: "admin", ...wanted })).token;
  for (const [name, scope] of Object.entries(scopes)) {
    for (const role of ROLES) insiders[name][role] = await make({ ...scope, role });
    outsiders[`an expired ${name} token`] = await make({ ...scope, expiresInMs: 1 });
    const revoked = await tokens.create({ ...scope, role: "admin" });
    await tokens.revoke(revoked.id, { organization: scope.organization });
    outsiders[`a revoked ${name} token`] = revoked.token;
  }
  Object.assign(outsiders, {
    "no token": undefined,
    "a made-up token": "tsc_0",
    "a made-up token of the organization": insiders.organization.admin.replace(/.{8}$/, "00000000"),
    "another organization's token": await make({ organization: "rival" }),
    "another vault's token": await make({ organization: "acme", vault: "side" }),
  });
  grpc = cluster.hosts.map((host) => unaryClient(host));
  // A cluster token's revocation reaches each node's copy of the directory a moment after it is acknowledged.
  for (const node of grpc) {
    const listRegions = () => kindOf(node, METHODS.get("ListRegions"), {}, outsiders["a revoked cluster token"]);
    await eventually("the revocation", async () => (await listRegions()) === "Unauthorized");
  }
});

afterAll(async () => {
  for (const node of grpc) node.close();
  await client.close();
  await sandbox.close();
});

async function answerOf(node, { path }, header, token) {
  const { response, failure } = await node.call(path, AnyRequest.encode(AnyRequest.create({ header })).finish(), token);
  return { kind: failure?.kind, message: failure?.message, response: response?.toString("hex") };
}

async function kindOf(...call) {
  return (await answerOf(...call)).kind;
}

function trials() {
  return Object.entries(outsiders).flatMap(([who, token]) => PAIRS.map((pair) => ({ who, token, pair })));
}

const guarded = [...METHODS.values()].filter(({ name }) => name !== "Init" && name !== "Locate");

test("every RPC of the protocol has a rule and a name of its own", () => {
  const names = readdirSync("proto/tallystick/v1")
    .filter((file) => file !== "peer.proto" && file !== "session.proto")
    .flatMap((file) => [...readFileSync(`proto/tallystick/v1/${file}`, "utf8").matchAll(/^ *rpc (\w+)/gm)])
    .map(([, name]) => name);
  expect([...METHODS.keys()].sort()).toEqual(names.sort());
  expect([...METHODS.values()].filter(({ rule }) => rule === undefined)).toEqual([]);
});

describe.each(guarded)("$name", (method) => {
  test("refuses every outsider, alike whether or not the vault exists, on the leader and on the follower", async () => {
    for (const { who, token, pair } of trials()) {
      const calls = grpc.flatMap((node) => pair.map((target) => answerOf(node, method, target, token)));
      const [first, ...others] = await Promise.all(calls);
      expect(REFUSALS, who).toContain(first.kind);
      expect(others, who).toEqual(others.map(() => first));
    }
  });

  test("refuses too low a role and too narrow a scope", async () => {
    const scopes = Object.keys(insiders);
    const narrowest = CLUSTER_TOKEN_METHODS.has(method.name) ? "cluster" : method.rule.scope;
    const tooWeak = scopes.flatMap((scope, at) =>
      ROLES.slice(0, at > scopes.indexOf(narrowest) ? undefined : ROLES.indexOf(method.rule.role)).map(
        (role) => insiders[scope][role],
      ),
    );
    const kinds = await Promise.all(tooWeak.map((token) => kindOf(grpc[0], method, MAIN, token)));
    expect(kinds).toEqual(tooWeak.map(() => "Forbidden"));
    if (method.rule.effect === "write") expect(method.rule.role).not.toBe("reader");
  });
});

test("the walk can tell: the weakest token that a read's rule names gets in", async () => {
  for (const method of guarded.filter(({ rule }) => rule.effect === "read")) {
    const token = insiders[method.rule.scope][method.rule.role];
    expect(REFUSALS, method.name).not.toContain(await kindOf(grpc[1], method, MAIN, token));
  }
});

test("Init is refused once the cluster is founded, and reveals no token", async () => {
  for (const node of grpc) {
    expect(await answerOf(node, METHODS.get("Init"), {}, undefined)).toMatchObject({
      kind: "Conflict",
      response: undefined,
    });
  }
});

test("a repeated Init is answered only for an admin token that is still valid", async () => {
  const init = (token) => client.admin.cluster.init({ token }).catch((error) => error.kind);
  expect(await init(insiders.cluster.admin)).toMatchObject({ clusterId: cluster.clusterId });
  // Made last, since making a token clears away those that have expired.
  const expired = await client.admin.tokens.create({ role: "admin", expiresInMs: 1 });
  await eventually("the token to expire", () => Date.now() > Date.parse(expired.expiresAt));
  for (const token of [expired.token, outsiders["a revoked cluster token"], insiders.cluster.writer]) {
    expect(await init(token)).toBe("Conflict");
  }
});

test("Locate tells an outsider nothing about the organization that it asks for", async () => {
  const locate = async (name, token) => {
    const request = LocateRequest.encode(LocateRequest.create({ organizationNameHash: organizationNameHash(name) }));
    const { response, failure } = await grpc[0].call(METHODS.get("Locate").path, request.finish(), token);
    return [failure?.message, response];
  };
  for (const [who, token] of Object.entries(outsiders)) {
    expect(await locate("third", token), who).toEqual(await locate("absent", token));
  }
  expect(await locate("third", cluster.token)).not.toEqual(await locate("absent", cluster.token));
});

test("a session is no way round: each call in it is judged", async () => {
  const request = AnyRequest.encode(AnyRequest.create({ header: MAIN })).finish();
  for (const [who, token] of Object.entries(outsiders)) {
    const calls = guarded.map(({ name }, id) => ({ id, method: name, request, timeoutMs: 0 }));
    const batches = await grpc[1].stream(
      "/tallystick.v1.SessionService/Open",
      CallBatch.encode({ calls }).finish(),
      token,
    );
    const replies = batches.messages.flatMap((bytes) => ReplyBatch.decode(bytes).replies);
    expect(replies.filter(({ failure }) => REFUSALS.includes(failure?.kind)).length, who).toBe(calls.length);
  }
});

test("reflection needs a cluster token, and health needs none", async () => {
  const listServices = Uint8Array.of(0x3a, 0);
  for (const version of ["v1", "v1alpha"]) {
    const reflect = (token) =>
      grpc[0].stream(`/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`, listServices, token);
    for (const token of Object.values(outsiders)) expect(await reflect(token)).toEqual({ code: 16, messages: [] });
    expect(String((await reflect(insiders.cluster.reader)).messages[0])).toContain("tallystick.v1.VaultService");
  }
  const serving = async () => (await grpc[0].call("/grpc.health.v1.Health/Check", new Uint8Array())).response[1] === 1;
  await eventually("SERVING", serving);
});

test("every HTTP route but the three for probes refuses every outsider alike", async () => {
  const origin = `http://${cluster.nodes[1].httpAddress}`;
  const party = { type: "user", id: "a" };
  const body = JSON.stringify({ subject: party, resource: party, action: { name: "view" } });
  const routes = [
    (base) => [`/.well-known/authzen-configuration${base}`, {}],
    ...Object.values(AUTHZEN_ENDPOINTS).flatMap(({ path }) =>
      [body, "{", '{"evaluations":[{}]}'].map((text) => (base) => [`${base}${path}`, { method: "POST", body: text }]),
    ),
  ];
  for (const { who, token, pair } of trials()) {
    const headers = { "content-type": "application/json", ...(token && { authorization: `Bearer ${token}` }) };
    for (const route of routes) {
      const [first, ...others] = await Promise.all(
        pair.map(async ({ organization, vault }) => {
          const [path, init] = route(`/organizations/${organization}/vaults/${vault}`);
          const response = await fetch(`${origin}${path}`, { ...init, headers });
          return [response.status, await response.text()];
        }),
      );
      expect([401, 403], who).toContain(first[0]);
      expect(others, who).toEqual([first]);
    }
  }
  for (const path of ["/healthz", "/readyz", "/metrics"]) expect((await fetch(`${origin}${path}`)).status).toBe(200);
});
