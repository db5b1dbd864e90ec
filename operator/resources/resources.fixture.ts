import type { StoredMetadata } from "../kube/objects.js";
import type { LedgerBackup } from "./ledger-backup.js";
import { type LedgerCluster, ledgerClusterDefinition } from "./ledger-cluster.js";
import { type Region, regionDefinition } from "./region.js";

export function storedMetadata(name: string, extra: Partial<StoredMetadata> = {}): StoredMetadata {
  const creationTimestamp = "2026-01-01T00:00:00Z";
  return {
    name,
    namespace: "apps",
    uid: `0123abcd-${name}`,
    resourceVersion: "1",
    generation: 1,
    creationTimestamp,
    ...extra,
  };
}

/** With the defaults that the API server would fill in. */
export function testCluster(spec: object = {}): LedgerCluster {
  const parsed = ledgerClusterDefinition.spec.parse({ regions: [{ name: "eu" }], ...spec });
  return { metadata: storedMetadata("ledger"), spec: parsed as LedgerCluster["spec"] };
}

export function testRegion(spec: object = {}): Region {
  const parsed = regionDefinition.spec.parse({ nodeSelector: { region: "eu-west-1" }, ...spec });
  return { metadata: storedMetadata("eu"), spec: parsed as Region["spec"] };
}

export function testBackup(name: string, type?: "Complete" | "Failed"): LedgerBackup {
  const rest = { reason: "", message: "", observedGeneration: 1, lastTransitionTime: "" };
  const conditions = type ? [{ type, status: "True" as const, ...rest }] : [];
  return { metadata: storedMetadata(name), spec: { cluster: "ledger" }, status: { conditions } };
}
