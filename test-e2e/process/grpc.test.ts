import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { compressionAlgorithms } from "@grpc/grpc-js";
import { afterAll, beforeAll, expect, test } from "vitest";
import { LIMITS } from "../../core/limits.js";
import { METHODS } from "../../node/api/methods.js";
import { CheckRequest } from "../../proto/generated/tallystick/v1/vault.js";
import { ABACEngine, AttributeRef, ConditionBuilder, PolicyBuilder, PolicyStore } from "../../sdk/abac/index.js";
import { Client } from "../../sdk/index.js";
import { cleanEnvironment } from "../support/cli.js";
import { eventually, Sandbox } from "../support/processes.js";
import { unaryClient } from "../support/unary.js";

const header = { organization: "default", vault: "default" };
const sandbox = new Sandbox();
let node, client, vault, grpc;

beforeAll(async () => {
  node = await sandbox.dev(["--log-level", "debug"]);
  client = await Client.connect({ hosts: [node.address], timeoutMs: 60_000 });
  vault = client.organization("default").vault("default");
  await vault.schema.deploy("type document { relation viewer: user }");
  await vault.relationships.write({ resource: "document:a", relation: "viewer", subject: "user:ana" });
  grpc = unaryClient(node.address);
});
afterAll(async () => {
  grpc.close();
  await client.close();
  await sandbox.close();
});

test("a client in another language asks by reflection alone", async () => {
  const request = JSON.stringify({ header, subject: "user:ana", permission: "viewer", resource: "document:a" });
  const url = `http://${node.address}/tallystick.v1.VaultService/Check`;
  const args = ["curl", "--protocol", "grpc", "--http2-prior-knowledge", "--data", request, url];
  const { stdout } = await promisify(execFile)("node_modules/.bin/buf", args, { env: cleanEnvironment() });
  expect(JSON.parse(stdout).decision).toBe("DECISION_ALLOWED");
});

test("a failure has the request id of its log line, and neither log nor metrics quote the caller", async () => {
  const error = await vault.check("user:marker", "marker", "document:marker").catch((thrown) => thrown);
  expect(error).toMatchObject({ kind: "SchemaViolation", message: expect.stringContaining("marker") });
  const line = await eventually("the log line", () =>
    node.output.split("\n").find((one) => one.includes(`"${error.requestId}"`)),
  );
  expect(JSON.parse(line)).toMatchObject({ method: "Check", kind: "SchemaViolation" });
  const metrics = await (await fetch(`http://${node.httpAddress}/metrics`)).text();
  expect(metrics).toContain('tallystick_requests_total{method="Check",outcome="SchemaViolation"} 1');
  expect(node.output + metrics).not.toContain("marker");
});

test("bytes that are no request, and requests past a limit, are refused and the node carries on", async () => {
  const valid = CheckRequest.encode(CheckRequest.create({ header })).finish();
  const { path } = METHODS.get("Check");
  const kindOf = async (request) => (await grpc.call(path, request)).failure.kind;
  expect(await kindOf(Uint8Array.of(0xff, 0xff, 0xff))).toBe("InvalidArgument");
  expect(await kindOf(Uint8Array.of(...valid, 0x32, 2, 0xff, 0xff))).toBe("InvalidArgument");
  expect(await kindOf(new Uint8Array(LIMITS.requestBytes + 1))).toBe("LimitExceeded");
  const manyEmptyCalls = Buffer.alloc(2_000_000, Uint8Array.of(10, 0));
  expect(await grpc.stream("/tallystick.v1.SessionService/Open", manyEmptyCalls)).toEqual({ code: 3, messages: [] });
  expect(await vault.check("user:ana", "viewer", "document:a")).toBe(true);
});

test("what would cost the node far more than its caller is refused", async () => {
  const emptyHeaders = Buffer.alloc(2_000_000, Uint8Array.of(10, 0));
  expect((await grpc.call(METHODS.get("Locate").path, emptyHeaders)).failure.kind).toBe("LimitExceeded");

  const longName = Buffer.concat([Uint8Array.of(10, 0x80, 0x10), Buffer.alloc(2048, "x")]);
  expect((await grpc.call("/grpc.health.v1.Health/Check", longName)).code).toBe(13);
  expect((await grpc.call("/grpc.health.v1.Health/Check", new Uint8Array())).code).toBe(0);

  const { path } = METHODS.get("DescribeVault");
  const request = CheckRequest.encode(CheckRequest.create({ header })).finish();
  const gzip = unaryClient(node.address, undefined, {
    "grpc.default_compression_algorithm": compressionAlgorithms.gzip,
  });
  expect([(await gzip.call(path, request)).code, (await grpc.call(path, request)).code]).toEqual([12, 0]);
  gzip.close();
});

test("policies and attributes kept in a vault decide with its relationships, now and in the past", async () => {
  const store = new PolicyStore(vault);
  await expect(store.loadPolicies()).rejects.toMatchObject({ kind: "NotFound" });
  const policy = PolicyBuilder.create("cleared-viewers")
    .permit()
    .condition(ConditionBuilder.relationship("viewer"))
    .condition(ConditionBuilder.greaterThan(AttributeRef.subject("clearance"), 1));
  await expect(store.savePolicies([policy.condition(ConditionBuilder.function(() => true)).build()])).rejects.toThrow(
    "by name",
  );
  await store.savePolicies([policy.build()]);
  await store.saveAttributes("subject", "user:ana", { clearance: 2 });
  const { height } = await vault.describe();
  await store.saveAttributes("subject", "user:ana", { clearance: 0 });

  const decide = async (resource, at?) => {
    const { policies } = await store.loadPolicies({ at });
    const engine = new ABACEngine({ policies, vault, attributeProviders: [store.attributeProvider({ at })] });
    return (await engine.evaluate({ subject: { id: "user:ana" }, resource: { id: resource }, action: {} })).decision;
  };
  const decisions = [
    await decide("document:a", height),
    await decide("document:b", height),
    await decide("document:a"),
  ];
  expect(decisions).toEqual(["Permit", "Deny", "Deny"]);

  await vault.entities.set("abac/policies", Buffer.from('{"format":2}'));
  await expect(store.loadPolicies()).rejects.toThrow("upgrade");
});
