import { expect, it } from "vitest";
import { describeCertificate, isIssuedBy } from "../../core/pki/certificates.js";
import { type CertificateRequest, renewAuthority, renewCertificate } from "./renewal.js";

const DAY_MS = 86_400_000;
const START_MS = Date.UTC(2026, 0, 1);
const REQUEST: CertificateRequest = { identity: { kind: "node", region: "eu" }, hosts: ["ledger-eu"], days: 90 };

async function trusts(bundle: string, certificate: string): Promise<boolean> {
  const authorities = bundle.split(/(?=-----BEGIN)/);
  return (await Promise.all(authorities.map((authority) => isIssuedBy(certificate, authority)))).includes(true);
}

it("renews a certificate when a third of its life remains, and not before", async () => {
  const authority = await renewAuthority(undefined, START_MS);
  const first = await renewCertificate(undefined, authority, REQUEST, START_MS);
  expect(await renewCertificate(first, authority, REQUEST, START_MS + 59 * DAY_MS)).toEqual(first);
  const second = await renewCertificate(first, authority, REQUEST, START_MS + 61 * DAY_MS);
  expect(describeCertificate(second["tls.crt"]).notAfterMs).toBe(START_MS + 151 * DAY_MS);
});

it("reissues a certificate that is damaged, lacks a name, or is of another CA", async () => {
  const authority = await renewAuthority(undefined, START_MS);
  const first = await renewCertificate(undefined, authority, REQUEST, START_MS);
  const reissued = await Promise.all([
    renewCertificate({ ...first, "tls.crt": "garbage" }, authority, REQUEST, START_MS),
    renewCertificate(first, authority, { ...REQUEST, hosts: ["ledger.test"] }, START_MS),
    renewCertificate(first, await renewAuthority(undefined, START_MS), REQUEST, START_MS),
  ]);
  for (const files of reissued) expect(files["tls.key"]).not.toBe(first["tls.key"]);
});

it("replaces the CA over twelve years without a time at which an updated and a lagging node distrust each other", async () => {
  const yearly = { ...REQUEST, days: 365 };
  let authority = await renewAuthority(undefined, START_MS);
  let files = await renewCertificate(undefined, authority, yearly, START_MS);
  const firstAuthority = authority["tls.crt"];
  for (let nowMs = START_MS; nowMs < START_MS + 12 * 365 * DAY_MS; nowMs += 115 * DAY_MS) {
    const lagging = files;
    authority = await renewAuthority(authority, nowMs);
    files = await renewCertificate(lagging, authority, yearly, nowMs);
    expect(describeCertificate(lagging["tls.crt"]).notAfterMs).toBeGreaterThan(nowMs);
    expect(describeCertificate(authority["tls.crt"]).notAfterMs).toBeGreaterThan(nowMs + 365 * DAY_MS);
    expect([
      await trusts(lagging["ca.crt"], files["tls.crt"]),
      await trusts(files["ca.crt"], lagging["tls.crt"]),
    ]).toEqual([true, true]);
  }
  expect(await trusts(firstAuthority, files["tls.crt"])).toBe(false);
  expect(files["ca.crt"]).not.toContain(firstAuthority);
});
