import { expect, it } from "vitest";
import type { KubeApi } from "../kube/api.js";
import type { Stored } from "../kube/objects.js";
import { storedMetadata, testCluster } from "../resources/resources.fixture.js";
import { ensureCredentials } from "./credentials.js";
import { ClusterSecrets } from "./secrets.js";

/** A Secret that the user made from files, and the Secrets that the operator writes over it. */
function secretOf(files: Record<string, Buffer>) {
  const data = Object.fromEntries(Object.entries(files).map(([name, bytes]) => [name, bytes.toString("base64")]));
  const written: Stored<"Secret">[] = [];
  const api = {
    get: async () => ({ metadata: storedMetadata("ledger-admin"), data }),
    update: async (_kind: string, secret: Stored<"Secret">) => written.push(secret),
  };
  return { secrets: new ClusterSecrets(api as unknown as KubeApi, testCluster()), data, written };
}

it.each([
  ["UTF-8", Buffer.from("tsc_01\n")],
  ["UTF-8 with a mark and CRLF", Buffer.from("\ufefftsc_01\r\n")],
  ["UTF-16 with a mark", Buffer.from("\ufefftsc_01\r\n", "utf16le")],
  ["big-endian UTF-16 without one", Buffer.from("tsc_01\n", "utf16le").swap16()],
])("reads an entry saved as %s, and does not rewrite it", async (_encoding, token) => {
  const { secrets, written } = secretOf({ token });
  expect(await secrets.revise("ledger-admin", (current) => ({ ...current }))).toEqual({ token: "tsc_01\n" });
  expect(written).toEqual([]);
});

it("keeps the bytes of the user's entries when it changes another", async () => {
  const { secrets, data, written } = secretOf({
    token: Buffer.from("\ufefftsc_01", "utf16le"),
    "trust.jks": Buffer.from([0xfe, 0xed, 0xfe, 0xed, 0, 0, 0, 2]),
    "ca.crt": Buffer.from("old"),
  });
  await secrets.revise("ledger-admin", (current) => ({ ...current, "ca.crt": "new" }));
  expect(written.map((secret) => secret.data)).toEqual([{ ...data, "ca.crt": btoa("new") }]);
});

it.each(["", "\r\n"])("names a blank admin token (%j), with which no pod could be asked anything", async (token) => {
  const { secrets } = secretOf({ token: Buffer.from(token) });
  const inputs = {
    cluster: testCluster(),
    regions: [],
    keySources: new Map(),
    clusterDomain: "local",
    nowMs: Date.now(),
  };
  await expect(ensureCredentials(secrets, inputs)).rejects.toThrow("The token in the Secret ledger-admin is empty");
});
