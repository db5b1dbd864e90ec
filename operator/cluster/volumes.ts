import { isDeepStrictEqual } from "node:util";
import { hasStatus, type KubeApi } from "../kube/api.js";
import type { Explanation, Verdict } from "../kube/conditions.js";
import type { Stored } from "../kube/objects.js";
import { quantityBytes } from "../kube/quantity.js";
import { ownersUnderPolicy } from "../manifests/names.js";
import type { LedgerCluster } from "../resources/ledger-cluster.js";

type Claim = Stored<"PersistentVolumeClaim">;
type Api = Pick<KubeApi, "get" | "update">;

/** Gives each claim the owner that the deletion policy asks for, and the size that the spec does, where it can. */
export async function reconcileVolumes(api: Api, cluster: LedgerCluster, claims: Claim[]): Promise<Verdict> {
  const problems: Explanation[] = [];
  for (const claim of claims.filter(({ metadata }) => !metadata.deletionTimestamp)) {
    const problem = await grow(api, await setOwners(api, cluster, claim), cluster.spec.storage.size);
    if (problem) problems.push(problem);
  }
  const problem = problems.find(({ reason }) => reason !== "Expanding") ?? problems[0];
  const sized = { reason: "Sized", message: `Every volume has at least ${cluster.spec.storage.size}.` };
  return { type: "StorageSized", holds: !problem, ...(problem ?? sized) };
}

async function setOwners(api: Api, cluster: LedgerCluster, claim: Claim): Promise<Claim> {
  const ownerReferences = ownersUnderPolicy(cluster, claim.metadata);
  if (isDeepStrictEqual(ownerReferences, claim.metadata.ownerReferences ?? [])) return claim;
  return api.update("PersistentVolumeClaim", { ...claim, metadata: { ...claim.metadata, ownerReferences } });
}

async function grow(api: Api, claim: Claim, size: string): Promise<Explanation | undefined> {
  const { name } = claim.metadata;
  const capacity = claim.status?.capacity?.storage;
  if (capacity === undefined || quantityBytes(capacity) >= quantityBytes(size)) return undefined;
  const expanding = { reason: "Expanding", message: `Waiting for ${name} to grow from ${capacity} to ${size}.` };
  if (quantityBytes(claim.spec?.resources?.requests?.storage) >= quantityBytes(size)) return expanding;

  const className = claim.spec?.storageClassName;
  const storageClass = className ? await api.get("StorageClass", { name: className }) : undefined;
  if (!storageClass?.allowVolumeExpansion) {
    return {
      reason: "ExpansionNotSupported",
      message:
        `${name} stays at ${capacity}, because its storage class "${className ?? ""}" does not allow volume expansion. ` +
        `New volumes get ${size}: delete the claims one at a time, and each member is replaced.`,
    };
  }
  try {
    const resources = { ...claim.spec?.resources, requests: { storage: size } };
    await api.update("PersistentVolumeClaim", { ...claim, spec: { ...claim.spec, resources } });
    return expanding;
  } catch (error) {
    if (hasStatus(error, 403, 422)) return { reason: "ExpansionRefused", message: error.message };
    throw error;
  }
}
