import { createPrivateKey, X509Certificate } from "node:crypto";
import { expect, test } from "vitest";
import { createAuthority, describeCertificate, isIssuedBy, issueCertificate } from "./certificates.js";
import { identityOf } from "./identity.js";

const validity = { days: 30, nowMs: Date.UTC(2030, 0, 1) };

test("OpenSSL reads a node certificate as issued by the CA, for its hosts and its region", async () => {
  const authority = await createAuthority(validity);
  const identity = { kind: "node", region: "eu" } as const;
  const node = await issueCertificate(authority, { identity, hosts: ["*.peers.example", "192.0.2.7"] }, validity);

  const parsed = new X509Certificate(node.certificate);
  expect(parsed.verify(new X509Certificate(authority.certificate).publicKey)).toBe(true);
  expect(parsed.checkPrivateKey(createPrivateKey(node.key))).toBe(true);
  expect(parsed.checkHost("a.peers.example")).toBe("*.peers.example");
  expect(parsed.checkIP("192.0.2.7")).toBe("192.0.2.7");
  expect(parsed.checkIP("::1")).toBe("::1");
  expect(parsed.ca).toBe(false);
  expect(describeCertificate(node.certificate)).toMatchObject({ identity, notAfterMs: Date.UTC(2030, 0, 31) });
  expect(await isIssuedBy(node.certificate, authority.certificate)).toBe(true);
  expect(await isIssuedBy(node.certificate, (await createAuthority(validity)).certificate)).toBe(false);
});

test("an admin's certificate cannot serve", async () => {
  const admin = await issueCertificate(await createAuthority(validity), { identity: { kind: "admin" } }, validity);
  expect(new X509Certificate(admin.certificate).keyUsage).toEqual(["1.3.6.1.5.5.7.3.2"]);
  expect(describeCertificate(admin.certificate)).toMatchObject({ identity: { kind: "admin" }, hosts: [] });
});

test("a CA whose key is another's issues nothing", async () => {
  const [one, other] = await Promise.all([createAuthority(validity), createAuthority(validity)]);
  const mixed = { certificate: one.certificate, key: other.key };
  await expect(issueCertificate(mixed, { identity: { kind: "admin" } }, validity)).rejects.toThrow("does not belong");
});

test("a certificate that names two regions has no identity", () => {
  expect(identityOf(["tallystick://region/eu", "tallystick://region/us"])).toBeUndefined();
  expect(identityOf(["spiffe://other", "tallystick://region/us"])).toEqual({ kind: "node", region: "us" });
});
