import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ServerCredentials } from "@grpc/grpc-js";
import { afterEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { ERROR_KINDS } from "../../core/errors.js";
import { createAuthority, issueCertificate } from "../../core/pki/certificates.js";
import { Client, TallystickError } from "../index.js";
import { failure, GRANT, QUESTION, Stage, UNVERIFIED } from "./scripted-node.fixture.js";

const stage = new Stage();
afterEach(async () => {
  vi.unstubAllEnvs();
  await stage.close();
});

describe("connecting", () => {
  it("sends the token, over TCP and over a Unix socket", async () => {
    const directory = mkdtempSync(join(tmpdir(), "tallystick-"));
    onTestFinished(() => rmSync(directory, { recursive: true }));
    for (const node of [await stage.node(), await stage.node(`unix:${join(directory, "node.sock")}`)]) {
      const { vault } = await stage.connect([node], { token: "secret\n" });
      expect(await vault.check(...QUESTION, UNVERIFIED)).toBe(true);
      expect(node.authorizations).toEqual(["Bearer secret"]);
    }
  });

  it("names the address where nothing listens", async () => {
    const node = await stage.node();
    node.stop();
    const message = expect.stringContaining(`Nothing is listening at ${node.address}`);
    await expect(stage.connect([node])).rejects.toMatchObject({ kind: "Unavailable", message });
  });

  it("needs only one host to answer", async () => {
    const { vault } = await stage.connect([await stage.mute(), await stage.mute(true), await stage.node()]);
    expect(await vault.check(...QUESTION, UNVERIFIED)).toBe(true);
  });

  it("ignores proxy variables for loopback", async () => {
    const proxy = await stage.mute(true);
    for (const name of ["grpc_proxy", "https_proxy", "http_proxy"]) vi.stubEnv(name, `http://${proxy.address}`);
    for (const name of ["no_grpc_proxy", "no_proxy"]) vi.stubEnv(name, "");
    await stage.connect([await stage.node()]);
    expect(proxy.connections).toBe(0);
  });

  it("checks the node's certificate against the CA and the name", async () => {
    const validity = { days: 1, nowMs: Date.now() };
    const [authority, stranger] = [await createAuthority(validity), await createAuthority(validity)];
    const issue = (identity: Parameters<typeof issueCertificate>[1]["identity"]) =>
      issueCertificate(authority, { identity }, validity);
    const [own, admin] = [await issue({ kind: "node", region: "here" }), await issue({ kind: "admin" })];
    const pair = { cert_chain: Buffer.from(own.certificate), private_key: Buffer.from(own.key) };
    const node = await stage.node(
      undefined,
      ServerCredentials.createSsl(Buffer.from(authority.certificate), [pair], true),
    );
    const tls = { ca: authority.certificate, cert: admin.certificate, key: admin.key };

    expect(await (await stage.connect([node], { tls })).vault.check(...QUESTION, UNVERIFIED)).toBe(true);
    await stage.connect([node], { tls: { ...tls, serverName: "localhost" } });
    for (const wrong of [{ ca: stranger.certificate }, { serverName: "other.localhost" }]) {
      const options = { tls: { ...tls, ...wrong }, degradation: { onError: "fail-open" as const } };
      await expect(stage.connect([node], options)).rejects.toMatchObject({ kind: "Unauthorized" });
    }
    await expect(stage.connect([node])).rejects.toThrow(/give its CA if it uses TLS/);
  });

  it.each([
    [{ hosts: [] }, /at least one/],
    [{ hosts: ["http://127.0.0.1:1"] }, /HOST:PORT/],
    [{ hosts: ["127.0.0.1:70000"] }, /HOST:PORT/],
    [{ token: "a\nb" }, /token/],
    [{ tls: { ca: "ca.crt" } }, /contents of ca.crt/],
    [{ timeoutMs: Number.NaN }, /timeoutMs/],
    [{ retry: { maxRetries: -1 } }, /maxRetries/],
    [{ degradation: { onError: "open" } }, /fail-open/],
    [{ degradation: { checkFallback: { strategy: "cache" } } }, /maxAgeMs/],
  ])("refuses the options %j", async (options, message) => {
    const node = await stage.node();
    const connecting = Client.connect({ hosts: [node.address], ...(options as object) });
    await expect(connecting).rejects.toMatchObject({
      kind: "InvalidArgument",
      message: expect.stringMatching(message),
    });
    expect(node.authorizations).toEqual([]);
  });
});

describe("a call", () => {
  it("shares a batch with the others of its turn, and sets no timer of its own", async () => {
    const node = await stage.node();
    const { vault } = await stage.connect([node]);
    await vault.check(...QUESTION, UNVERIFIED);
    const timers = vi.spyOn(globalThis, "setTimeout");
    await Promise.all(Array.from({ length: 200 }, () => vault.check(...QUESTION, UNVERIFIED)));
    expect(timers.mock.calls.length).toBeLessThan(5);
    timers.mockRestore();
    expect(node.batchSizes).toContain(200);
    expect(node.calls).toHaveLength(201);
  });

  it("waits its turn when very many are made at once", async () => {
    const node = await stage.node();
    const { vault } = await stage.connect([node]);
    await Promise.all(Array.from({ length: 2500 }, () => vault.check(...QUESTION, UNVERIFIED)));
    expect(Math.max(...node.batchSizes)).toBeLessThanOrEqual(1024);
  });

  it.each(ERROR_KINDS)("reports %s with the id that the node logged", async (kind) => {
    const node = await stage.node();
    node.script = () => failure(kind, { retryAfterMs: 7 });
    const { vault } = await stage.connect([node], { retry: false });
    const error = await vault.check(...QUESTION, UNVERIFIED).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(TallystickError);
    const retriable = ["Unavailable", "Timeout", "RateLimited"].includes(kind);
    expect(error).toMatchObject({ kind, retriable, retryAfterMs: 7, requestId: node.calls[0]!.loggedAs });
  });

  it("times out by its own deadline, whatever others wait for", async () => {
    const node = await stage.node();
    const { vault } = await stage.connect([node]);
    await vault.check(...QUESTION, UNVERIFIED);
    node.script = () => undefined;
    const patient = vault.check(...QUESTION, UNVERIFIED).catch((error) => error);
    const write = vault.relationships.write(GRANT, { timeoutMs: 30, requestId: "mine" });
    const message = expect.stringContaining("may have been applied");
    await expect(write).rejects.toMatchObject({ kind: "Timeout", requestId: "mine", message });
    await stage.close();
    expect((await patient).message).toMatch(/closed/);
  });

  it("keeps its own deadline and signal while another call fetches the vault's key", async () => {
    const node = await stage.node();
    node.script = () => undefined;
    const { vault } = await stage.connect([node]);
    const first = new AbortController();
    const fetching = vault.check(...QUESTION, { signal: first.signal }).catch((error) => error);
    const patient = vault.check(...QUESTION).catch((error) => error);
    await expect(vault.check(...QUESTION, { timeoutMs: 20 })).rejects.toMatchObject({ kind: "Timeout" });
    node.script = () => failure("Forbidden");
    first.abort("gone");
    expect(await fetching).toBe("gone");
    expect(await patient).toMatchObject({ kind: "Forbidden" });
  });

  it("rejects with the signal's reason, which no failure mode turns into an answer", async () => {
    const node = await stage.node();
    node.script = () => undefined;
    const { vault } = await stage.connect([node]);
    const controller = new AbortController();
    const listeners = vi.spyOn(controller.signal, "addEventListener");
    const options = { ...UNVERIFIED, signal: controller.signal, onError: "fail-open" } as const;
    const checks = Array.from({ length: 20 }, () => vault.check(...QUESTION, options));
    const reason = new TallystickError("Timeout", "the caller's own");
    controller.abort(reason);
    expect(await Promise.allSettled(checks)).toEqual(checks.map(() => ({ status: "rejected", reason })));
    expect(listeners).toHaveBeenCalledOnce();
    await expect(vault.check(...QUESTION, options)).rejects.toBe(reason);
  });

  it("is refused after close, even under fail-open", async () => {
    const { client, vault } = await stage.connect([await stage.node()]);
    await client.close();
    await expect(vault.check(...QUESTION, { onError: "fail-open" })).rejects.toThrow(/closed/);
  });

  it("reports a reply that cannot be decoded, and one without a decision", async () => {
    const node = await stage.node();
    const { vault } = await stage.connect([node]);
    for (const response of [Uint8Array.of(0x2a, 0x7f), new Uint8Array(0)]) {
      node.script = () => ({ response });
      await expect(vault.check(...QUESTION, UNVERIFIED)).rejects.toMatchObject({ kind: "Internal" });
    }
  });
});
