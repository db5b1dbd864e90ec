import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { get } from "node:https";
import { connect } from "node:tls";
import { credentials } from "@grpc/grpc-js";
import { afterAll, beforeAll, expect, test } from "vitest";
import { PeerFrame } from "../../proto/generated/tallystick/v1/peer.js";
import { eventually, Sandbox } from "../support/processes.js";
import { unaryClient } from "../support/unary.js";

const sandbox = new Sandbox();
let node, token;
const run = (line) => sandbox.cli([...line.split(" "), "--host", node.address]);
const authority = () => readFileSync(sandbox.path("pki/ca.crt"));

async function servedSerial(address) {
  const socket = connect({ port: Number(address.split(":")[1]), host: "127.0.0.1", ca: authority() });
  await once(socket, "secureConnect");
  const { serialNumber } = socket.getPeerCertificate();
  socket.destroy();
  return serialNumber;
}

beforeAll(async () => {
  await sandbox.cliJson(["certs", "create", "pki", "eu/one", "eu/two"]);
  await sandbox.cliJson(["certs", "create", "other", "eu/one"]);
  node = await sandbox.serve(["--region", "eu", "--certs", sandbox.path("pki/one")]);
});
afterAll(() => sandbox.close());

test("init needs an administrator's certificate from this CA", async () => {
  for (const flags of [
    "",
    " --cert other/admin.crt --key other/admin.key",
    " --cert pki/two/tls.crt --key pki/two/tls.key",
  ]) {
    expect(await run(`init --ca pki/ca.crt${flags}`)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("--cert"),
    });
  }
  ({ token } = JSON.parse((await run("init --ca pki/ca.crt --cert pki/admin.crt --key pki/admin.key --json")).stdout));
  writeFileSync(sandbox.path("token"), Buffer.from(`\uFEFF${token}\r\n`, "utf16le"));
  expect((await run("checkpoint --ca pki/ca.crt --token-file token")).code).toBe(0);
});

test("a client without TLS, with the wrong CA or with no token is turned away", async () => {
  for (const flags of ["--token-file token", "--ca other/ca.crt --token-file token", "--ca pki/ca.crt"]) {
    expect(await run(`checkpoint ${flags}`)).toMatchObject({ code: 2, stdout: "" });
  }
});

test("a peer without a certificate is refused before anything that it sends is decoded", async () => {
  const stranger = unaryClient(node.address, credentials.createSsl(authority()));
  const { messages } = await stranger.stream("/tallystick.v1.PeerService/Connect", Uint8Array.of(0x1a, 0x7f));
  stranger.close();
  expect(messages.map((bytes) => PeerFrame.decode(bytes).refusal)).toEqual([
    expect.stringContaining("node certificate"),
  ]);
});

test("a node refuses a certificate of another region", async () => {
  await expect(sandbox.serve(["--region", "us", "--certs", sandbox.path("pki/two")])).rejects.toThrow("region eu");
});

test("renewed certificates are served on both ports without a restart, and a peer joins with one", async () => {
  const before = await servedSerial(node.address);
  await sandbox.cliJson(["certs", "renew", "pki"]);
  for (const address of [node.address, node.httpAddress]) {
    await eventually("the new certificate", async () => (await servedSerial(address)) !== before);
  }
  const second = await sandbox.serve(["--region", "eu", "--certs", sandbox.path("pki/two"), "--join", node.address]);
  await eventually("the second node", async () => {
    const [response] = await once(get(`https://${second.httpAddress}/readyz`, { ca: authority() }), "response");
    return response.resume().statusCode === 200;
  });

  const renewed = await servedSerial(node.address);
  writeFileSync(sandbox.path("pki/one/tls.key"), "half written");
  await eventually("the warning", () => node.output.includes("tls.key cannot be used: it is empty, or is not in PEM"));
  expect(await servedSerial(node.address)).toBe(renewed);
});
