import type { Manifest } from "../kube/objects.js";
import type { LedgerCluster } from "../resources/ledger-cluster.js";
import {
  HTTP_PORT,
  joinListName,
  LEDGER_PORT,
  OPERATOR_NAME,
  ownedMetadata,
  peerDomain,
  peerServiceName,
  podAddress,
  regionName,
  selectorLabels,
} from "./names.js";

const SEEDS_PER_REGION = 3;
const GRPC_PORT = { name: "grpc", port: LEDGER_PORT, targetPort: "grpc" };

export function clientService(cluster: LedgerCluster, region: string): Manifest<"Service"> {
  const { name } = cluster.metadata;
  return {
    metadata: ownedMetadata(cluster, regionName(name, region), region),
    spec: {
      selector: selectorLabels(name, region),
      ports: [GRPC_PORT, { name: "http", port: HTTP_PORT, targetPort: "http" }],
    },
  };
}

/** Peers must find each other before any of them is ready. Clients must not, so they have a Service of their own. */
export function peerService(cluster: LedgerCluster, region: string): Manifest<"Service"> {
  const { name } = cluster.metadata;
  return {
    metadata: ownedMetadata(cluster, peerServiceName(name, region), region),
    spec: {
      clusterIP: "None",
      publishNotReadyAddresses: true,
      selector: selectorLabels(name, region),
      ports: [GRPC_PORT],
    },
  };
}

export function networkPolicy(
  cluster: LedgerCluster,
  region: string,
  operatorNamespace: string,
): Manifest<"NetworkPolicy"> {
  const { name } = cluster.metadata;
  const operator = {
    namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": operatorNamespace } },
    podSelector: { matchLabels: { "app.kubernetes.io/name": OPERATOR_NAME } },
  };
  return {
    metadata: ownedMetadata(cluster, regionName(name, region), region),
    spec: {
      podSelector: { matchLabels: selectorLabels(name, region) },
      policyTypes: ["Ingress"],
      ingress: [
        { from: [{ podSelector: {} }, operator], ports: [{ protocol: "TCP", port: LEDGER_PORT }] },
        // Prometheus may run in any namespace.
        { from: [{ namespaceSelector: {} }], ports: [{ protocol: "TCP", port: HTTP_PORT }] },
      ],
    },
  };
}

/** An absolute number: `maxUnavailable` is reckoned from a size that may be changing. */
export function disruptionBudget(
  cluster: LedgerCluster,
  region: string,
  minAvailable: number,
): Manifest<"PodDisruptionBudget"> {
  const { name } = cluster.metadata;
  return {
    metadata: ownedMetadata(cluster, regionName(name, region), region),
    spec: {
      minAvailable,
      // A pod that cannot start must not hold up the drain of the node that it cannot start on.
      unhealthyPodEvictionPolicy: "AlwaysAllow",
      selector: { matchLabels: selectorLabels(name, region) },
    },
  };
}

/** Where an empty node looks for the ledger. */
export function joinList(cluster: LedgerCluster, regions: { name: string; replicas: number }[]): Manifest<"ConfigMap"> {
  const seeds = regions.flatMap(({ name, replicas }) =>
    Array.from({ length: Math.min(replicas, SEEDS_PER_REGION) }, (_, ordinal) => podAddress(cluster, name, ordinal)),
  );
  return { metadata: ownedMetadata(cluster, joinListName(cluster.metadata.name)), data: { join: seeds.join(",") } };
}

/** Every name under which a client or a peer may reach a pod of the region. */
export function certificateHosts(cluster: LedgerCluster, region: string, clusterDomain: string): string[] {
  const service = regionName(cluster.metadata.name, region);
  const inNamespace = `${service}.${cluster.metadata.namespace}`;
  const qualified = [`${inNamespace}.svc`, `*.${peerDomain(cluster, region)}`];
  return [
    service,
    inNamespace,
    ...qualified.flatMap((host) => [host, `${host}.${clusterDomain}`]),
    ...(cluster.spec.tls.hosts ?? []),
  ];
}
