import { expect, it } from "vitest";
import { createAuthority, describeCertificate, issueCertificate } from "../../../core/pki/certificates.js";
import type { CertificateIdentity } from "../../../core/pki/identity.js";
import { run, until } from "../commands.js";
import { installOperator, REGION_LABEL } from "../installation.js";
import { apply, get, kubectl, NAMESPACE, names, patch, secretValue, untilCondition, waitFor } from "../kubectl.js";
import { ledgerCluster, resource } from "../ledger.js";
import { backUp } from "./backups.js";

async function expiryServedBy(pod: string): Promise<number> {
  const metrics = await run("kubectl", [
    "get",
    "--raw",
    `/api/v1/namespaces/${NAMESPACE}/pods/https:${pod}:9090/proxy/metrics`,
  ]);
  return Number(/^tallystick_certificate_expiry_timestamp_seconds (\S+)/m.exec(metrics)![1]) * 1000;
}

export function certificates(): void {
  it("issues a new certificate, which a pod serves without a restart", async () => {
    const before = await get("Pod", "restored-us-0");
    await patch("ledgercluster/restored", { spec: { tls: { certificateDays: 200 } } });
    await untilCondition("restored", "Ready", "True");
    const { notAfterMs } = describeCertificate(await secretValue("restored-us-tls", "tls.crt"));
    expect(notAfterMs).toBeGreaterThan(Date.now() + 199 * 86_400_000);
    await until(async () => {
      // The kubelet refreshes a Secret's files about once a minute, or when its pod changes.
      await kubectl("annotate", "pod", "restored-us-0", "--overwrite", `woken=${Date.now()}`);
      expect(await expiryServedBy("restored-us-0")).toBe(notAfterMs);
    });
    const after = await get("Pod", "restored-us-0");
    expect([after.metadata.uid, after.status!.containerStatuses![0]!.restartCount]).toEqual([before.metadata.uid, 0]);
  });

  it("deletes the volumes and keys with a cluster whose deletionPolicy says so", async () => {
    await patch("ledgercluster/restored", { spec: { deletionPolicy: "Delete" } });
    await untilCondition("restored", "Ready", "True");
    await kubectl("delete", "ledgercluster", "restored");
    await until(async () =>
      expect(await kubectl("get", "pods,pvc,secrets", "--selector", "tallystick.dev/cluster=restored")).toBe(""),
    );
    expect(await names("Secret", "")).toContain("ledger-eu-keys");
  });

  it("runs on the user's certificates and backs up to a volume claim, under an operator for one namespace", async () => {
    await installOperator("--set", `watchNamespace=${NAMESPACE}`);
    const validity = { days: 30, nowMs: Date.now() };
    const authority = await createAuthority(validity);
    const secret = async (name: string, identity: CertificateIdentity, hosts: string[] = []) => {
      const { certificate, key } = await issueCertificate(authority, { identity, hosts }, validity);
      const stringData = { "ca.crt": authority.certificate, "tls.crt": certificate, "tls.key": key };
      return { apiVersion: "v1", kind: "Secret", metadata: { name }, stringData };
    };
    const claim = { accessModes: ["ReadWriteOnce"], resources: { requests: { storage: "1Gi" } } };
    await apply([
      { apiVersion: "v1", kind: "PersistentVolumeClaim", metadata: { name: "shelf" }, spec: claim },
      resource("Region", "home", {
        nodeSelector: { [REGION_LABEL]: "eu-west-1" },
        backup: { persistentVolumeClaim: { claimName: "shelf" } },
      }),
      await secret("my-operator", { kind: "admin" }),
      await secret("my-nodes", { kind: "node", region: "elsewhere" }),
      ledgerCluster("own", {
        regions: [{ name: "home", replicas: 1, tlsSecret: "my-nodes" }],
        tls: { operatorSecret: "my-operator" },
      }),
    ]);
    expect(await untilCondition("own", "Ready", "False", "CertificateInvalid")).toContain("tallystick://region/home");

    await apply([await secret("my-nodes", { kind: "node", region: "home" }, [`*.own-home-peers.${NAMESPACE}.svc`])]);
    await untilCondition("own", "Ready", "True");
    expect(await names("Secret", "tallystick.dev/cluster=own")).toEqual(["own-admin", "own-home-keys"]);
    expect(await secretValue("own-admin", "ca.crt")).toBe(authority.certificate);
    await backUp("own", "on-the-shelf");
    expect(await kubectl("exec", "own-home-0", "--", "find", "/backups", "-type", "f")).toContain("on-the-shelf");
  });

  it("fails a backup that has no destination, or a bucket that does not exist, and says why", async () => {
    const failure = async (name: string, backup: object | null) => {
      await patch("region/home", { spec: { backup } });
      await apply([resource("LedgerBackup", name, { cluster: "own" })]);
      await waitFor("condition=Failed", `ledgerbackup/${name}`);
      return (await get("LedgerBackup", name)).status!.conditions![0]!.message;
    };
    const s3 = { bucket: "absent", region: "eu-west-1", endpoint: "http://s3:9000", credentialsSecret: "s3" };
    expect(await failure("no-bucket", { s3, persistentVolumeClaim: null })).toMatch(/bucket/i);
    expect(await failure("nowhere", null)).toContain("Give the Region home a spec.backup");
  });
}
