import { afterAll, beforeAll, expect, test } from "vitest";
import { Client } from "../../sdk/index.js";
import { verifyReceipt } from "../../sdk/verify.js";
import { Sandbox } from "../support/processes.js";

const sandbox = new Sandbox();
let origin, verifierKey;

const user = (id) => ({ type: "user", id });
const document = (id) => ({ type: "document", id });
const view = { name: "view" };

async function post(path, body, headers = {}) {
  const response = await fetch(`${origin}/access/v1/${path}`, {
    method: "POST",
    headers: { "content-type": "application/json", ...headers },
    body: typeof body === "string" ? body : JSON.stringify(body),
  });
  return { status: response.status, requestId: response.headers.get("x-request-id"), body: await response.json() };
}

beforeAll(async () => {
  const node = await sandbox.dev();
  origin = `http://${node.httpAddress}`;
  const client = await Client.connect({ hosts: [node.address], timeoutMs: 60_000 });
  const vault = client.organization("default").vault("default");
  await vault.schema.deploy(`type document {
    relation viewer: user | user:*
    relation guest: user with cleared
    relation banned: user
    permission view = (viewer | guest) - banned
  }
  condition cleared(hour: int, subject: map<string>) { hour < 17 && subject["badge"] == "blue" }`);
  await vault.relationships.write([
    ...["a", "b", "c"].map((id) => ({ resource: `document:${id}`, relation: "viewer", subject: "user:ana" })),
    { resource: "document:a", relation: "guest", subject: "user:bo", condition: { name: "cleared" } },
    { resource: "document:open", relation: "viewer", subject: "user:*" },
    { resource: "document:open", relation: "banned", subject: "user:bo" },
  ]);
  verifierKey = await vault.verifierKey();
  await client.close();
});
afterAll(() => sandbox.close());

test("discovery names endpoints that answer, for the default vault and for a named one", async () => {
  for (const base of ["", "/organizations/default/vaults/default"]) {
    const metadata = await (await fetch(`${origin}/.well-known/authzen-configuration${base}`)).json();
    expect(metadata.policy_decision_point).toBe(`${origin}${base}`);
    const body = JSON.stringify({ subject: user("ana"), action: view, resource: document("a") });
    const urls = Object.entries(metadata).flatMap(([name, url]) => (name.endsWith("_endpoint") ? [url] : []));
    const init = { method: "POST", headers: { "content-type": "application/json" }, body };
    expect(await Promise.all(urls.map(async (url) => (await fetch(url, init)).status))).toEqual([
      200, 200, 200, 200, 200,
    ]);
  }
});

test("an evaluation sees the context and the parties' properties, and echoes the request id", async () => {
  const request = { subject: user("bo"), action: view, resource: document("a"), unknown: "is ignored" };
  expect(await post("evaluation", request, { "x-request-id": "r-1" })).toEqual({
    status: 200,
    requestId: "r-1",
    body: { decision: false, context: { missing: ["hour", "subject"] } },
  });
  const subject = { ...user("bo"), properties: { badge: "blue" } };
  expect((await post("evaluation", { ...request, subject, context: { hour: 9 } })).body).toEqual({ decision: true });
  expect((await post("evaluation", { ...request, subject, context: { hour: 18 } })).body).toEqual({ decision: false });
});

test("a receipt comes on request, and verifies", async () => {
  const request = { subject: user("bo"), action: view, resource: document("open"), options: { receipt: true } };
  const { body } = await post("evaluation", request);
  expect(body.decision).toBe(false);
  expect(verifyReceipt(body.context.receipt, verifierKey)).toMatchObject({ subject: "user:bo", allowed: false });
});

test.each([
  ["execute_all", [true, false, false, true]],
  ["deny_on_first_deny", [true, false]],
  ["permit_on_first_permit", [true]],
])("evaluations take defaults, and follow %s", async (evaluations_semantic, decisions) => {
  const evaluations = [{ resource: document("a") }, { resource: document("z") }, {}, { resource: document("b") }];
  const request = { subject: user("ana"), action: view, evaluations, options: { evaluations_semantic } };
  const { body } = await post("evaluations", request);
  expect(body.evaluations.map((one) => one.decision)).toEqual(decisions);
  if (decisions.length > 2) expect(body.evaluations[2].context.error.message).toContain("resource");
});

test("the three searches list what an evaluation would allow, in pages", async () => {
  const found = [];
  let token = "";
  do {
    const request = { subject: user("ana"), action: view, resource: { type: "document" }, page: { limit: 3, token } };
    const { body } = await post("search/resource", request);
    expect(body.results.length).toBeLessThanOrEqual(3);
    found.push(...body.results.map(({ id }) => id));
    token = body.page.next_token;
  } while (token !== "");
  expect(found.sort()).toEqual(["a", "b", "c", "open"]);

  const subjects = async (id) =>
    (await post("search/subject", { subject: { type: "user" }, action: view, resource: document(id) })).body.results;
  expect(await subjects("a")).toEqual([user("ana")]);
  expect(await subjects("open")).toEqual([{ ...user("*"), properties: { excluded: ["bo"] } }]);
  const { body } = await post("search/action", { subject: user("ana"), resource: document("a") });
  expect(body.results.map(({ name }) => name).sort()).toEqual(["view", "viewer"]);
});

test("a malformed request is a 400 that names the fault, and an unknown action is a denial that does", async () => {
  const good = { subject: user("ana"), action: view, resource: document("a") };
  const bad = [
    [{ ...good, subject: { type: "user" } }, "subject.id"],
    [{ ...good, subject: user("team#member") }, '"#"'],
    [{ ...good, action: "view" }, "action"],
    ["{", "not JSON"],
    [{ ...good, padding: "x".repeat(2 ** 20) }, "at most"],
  ];
  for (const [request, fault] of bad) {
    expect(await post("evaluation", request)).toMatchObject({ status: 400, body: expect.stringContaining(fault) });
  }
  expect((await post("evaluation", good, { "content-type": "text/plain" })).status).toBe(400);
  expect((await post("evaluation", { ...good, action: { name: "veiw" } })).body).toEqual({
    decision: false,
    context: { error: { status: 400, message: expect.stringContaining("view") } },
  });
});

test("evaluations may share a context as large as a check takes, and not one that only costs time", async () => {
  const evaluations = ["a", "b", "z"].map((id) => ({ resource: document(id) }));
  const ask = (length) =>
    post("evaluations", { subject: user("ana"), action: view, context: { note: "x".repeat(length) }, evaluations });
  expect((await ask(32_000)).body).toEqual({ evaluations: [true, true, false].map((decision) => ({ decision })) });
  expect(await ask(100_000)).toMatchObject({ status: 400, body: expect.stringContaining("in common") });
});
