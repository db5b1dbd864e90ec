import { once } from "node:events";
import { createServer } from "node:https";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { KubeConfig } from "@kubernetes/client-node";
import { expect, it, onTestFinished } from "vitest";
import { createAuthority, issueCertificate } from "../../core/pki/certificates.js";
import { networkPolicy } from "../manifests/network.js";
import { storedMetadata, testCluster } from "../resources/resources.fixture.js";
import { type ApiOptions, KubeApi } from "./api.js";
import { quantityBytes } from "./quantity.js";

/** Shows what goes over the wire. What Kubernetes makes of it is shown in test-e2e/kubernetes. */
async function recorder(status: number | "hang", options: ApiOptions = {}) {
  const validity = { days: 1, nowMs: Date.now() };
  const authority = await createAuthority(validity);
  const { certificate, key } = await issueCertificate(
    authority,
    { identity: { kind: "node", region: "eu" } },
    validity,
  );
  const requests: { url?: string; type?: string; body: string }[] = [];
  const server = createServer({ cert: certificate, key }, async (request, response) => {
    requests.push({ url: request.url, type: request.headers["content-type"], body: await text(request).catch(String) });
    if (status !== "hang") response.writeHead(status).end('{"message":"the reason"}');
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const config = new KubeConfig();
  const caData = Buffer.from(authority.certificate).toString("base64");
  const address = `https://127.0.0.1:${(server.address() as AddressInfo).port}`;
  config.loadFromClusterAndUser({ name: "test", server: address, caData, skipTLSVerify: false }, { name: "test" });
  const api = new KubeApi(config, options);
  onTestFinished(() => server.close().closeAllConnections());
  return { api, requests };
}

it("applies on the server, under a field manager, without dropping a field", async () => {
  const { api, requests } = await recorder(200);
  const policy = networkPolicy(testCluster(), "eu", "system");
  await api.apply("NetworkPolicy", policy);
  expect(requests[0]).toMatchObject({
    type: "application/apply-patch+yaml",
    url: expect.stringContaining("fieldManager="),
  });
  expect(JSON.parse(requests[0]!.body)).toEqual({
    ...policy,
    apiVersion: "networking.k8s.io/v1",
    kind: "NetworkPolicy",
  });
});

it("deletes by uid, and leaves a later object of the same name alone", async () => {
  const { api, requests } = await recorder(409);
  await api.delete("PersistentVolumeClaim", storedMetadata("data", { uid: "old" }));
  expect(JSON.parse(requests[0]!.body).preconditions).toEqual({ uid: "old" });
});

it("gives the server's reason for a refusal", async () => {
  const { api } = await recorder(403);
  await expect(api.list("Pod", "apps")).rejects.toMatchObject({ status: 403, message: "the reason" });
});

it("ends a call that hangs", async () => {
  const { api } = await recorder("hang", { deadlineMs: 50 });
  await expect(api.get("Pod", { namespace: "apps", name: "a" })).rejects.toThrow("took over 50 ms");
});

it("sends nothing once the lease is lost", async () => {
  const { api, requests } = await recorder(200, { signal: AbortSignal.abort() });
  await expect(api.delete("Pod", storedMetadata("a"))).rejects.toThrow("aborted");
  expect(requests).toEqual([]);
});

it("reads quantities in each spelling that the server may return", () => {
  const quantities = ["1536Mi", "1.5Gi", "500M", "2k", "1e9", "1181116006400m", undefined];
  expect(quantities.map(quantityBytes)).toEqual([1.5 * 2 ** 30, 1.5 * 2 ** 30, 5e8, 2e3, 1e9, 1_181_116_006.4, 0]);
});
