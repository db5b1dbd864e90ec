import type { Metadata } from "../kube/objects.js";
import { API_VERSION, GROUP } from "../resources/common.js";
import type { LedgerCluster } from "../resources/ledger-cluster.js";

export const LEDGER_PORT = 50051;
export const HTTP_PORT = 9090;
export const VOLUME_NAME = "data";

export const CLUSTER_LABEL = `${GROUP}/cluster`;
export const REGION_LABEL = `${GROUP}/region`;
const MANAGED_BY_LABEL = "app.kubernetes.io/managed-by";
export const OPERATOR_NAME = "tallystick-operator";

export function regionName(cluster: string, region: string): string {
  return `${cluster}-${region}`;
}

export function peerServiceName(cluster: string, region: string): string {
  return `${regionName(cluster, region)}-peers`;
}

export function podName(cluster: string, region: string, ordinal: number): string {
  return `${regionName(cluster, region)}-${ordinal}`;
}

export function claimName(pod: string): string {
  return `${VOLUME_NAME}-${pod}`;
}

/** Without the cluster's DNS domain, which each pod's resolver adds. */
export function peerDomain({ metadata }: LedgerCluster, region: string): string {
  return `${peerServiceName(metadata.name, region)}.${metadata.namespace}.svc`;
}

export function podAddress(cluster: LedgerCluster, region: string, ordinal: number): string {
  return `${podName(cluster.metadata.name, region, ordinal)}.${peerDomain(cluster, region)}:${LEDGER_PORT}`;
}

export const joinListName = (cluster: string) => `${cluster}-join`;

export const secretNames = {
  admin: (cluster: string) => `${cluster}-admin`,
  authority: (cluster: string) => `${cluster}-ca`,
  operator: (cluster: string) => `${cluster}-operator`,
  tls: (cluster: string, region: string) => `${regionName(cluster, region)}-tls`,
  keys: (cluster: string, region: string) => `${regionName(cluster, region)}-keys`,
};

export function selectorLabels(cluster: string, region?: string): Record<string, string> {
  return { [CLUSTER_LABEL]: cluster, ...(region !== undefined && { [REGION_LABEL]: region }) };
}

export function objectLabels(cluster: string, region?: string): Record<string, string> {
  return {
    "app.kubernetes.io/name": "tallystick",
    "app.kubernetes.io/instance": cluster,
    [MANAGED_BY_LABEL]: OPERATOR_NAME,
    ...selectorLabels(cluster, region),
  };
}

/** Kubernetes collects garbage by this uid. That needs no finalizer, and never touches a later cluster of the same name. */
function ownerReference({ metadata }: LedgerCluster) {
  return { apiVersion: API_VERSION, kind: "LedgerCluster", name: metadata.name, uid: metadata.uid };
}

/** The owners that a volume or a key should have: with the cluster among them, it is deleted with the cluster. */
export function ownersUnderPolicy(cluster: LedgerCluster, { ownerReferences = [] }: Partial<Metadata>) {
  const others = ownerReferences.filter((owner) => owner.kind !== "LedgerCluster");
  return cluster.spec.deletionPolicy === "Delete" ? [...others, ownerReference(cluster)] : others;
}

export function ownedMetadata(cluster: LedgerCluster, name: string, region?: string): Metadata {
  return {
    name,
    namespace: cluster.metadata.namespace,
    labels: objectLabels(cluster.metadata.name, region),
    ownerReferences: [{ ...ownerReference(cluster), controller: true }],
  };
}
