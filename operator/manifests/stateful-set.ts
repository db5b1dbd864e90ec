import type { Manifest, Stored } from "../kube/objects.js";
import type { LedgerCluster } from "../resources/ledger-cluster.js";
import { objectLabels, ownedMetadata, peerServiceName, regionName, selectorLabels, VOLUME_NAME } from "./names.js";
import { type PodInputs, podTemplate } from "./pod-template.js";

export function statefulSet(inputs: PodInputs, replicas: number): Manifest<"StatefulSet"> {
  const { cluster } = inputs;
  const [name, region] = [cluster.metadata.name, inputs.region.metadata.name];
  const { size, storageClassName } = cluster.spec.storage;
  return {
    metadata: ownedMetadata(cluster, regionName(name, region), region),
    spec: {
      replicas,
      serviceName: peerServiceName(name, region),
      // No pod is ready without a quorum, so starting them in order would never recover from a full outage.
      podManagementPolicy: "Parallel",
      updateStrategy: { type: "OnDelete" },
      selector: { matchLabels: selectorLabels(name, region) },
      template: podTemplate(inputs),
      volumeClaimTemplates: [
        {
          metadata: { name: VOLUME_NAME, labels: objectLabels(name, region) },
          spec: { accessModes: ["ReadWriteOnce"], storageClassName, resources: { requests: { storage: size } } },
        },
      ],
    },
  };
}

/** The node labels that the StatefulSet's pods require, which outlast the Region that they came from. */
export function placementOf(set: Stored<"StatefulSet">): Record<string, string> {
  const affinity = set.spec?.template.spec?.affinity?.nodeAffinity?.requiredDuringSchedulingIgnoredDuringExecution;
  const expressions = affinity?.nodeSelectorTerms[0]?.matchExpressions ?? [];
  return Object.fromEntries(expressions.map(({ key, values }) => [key, values?.[0] ?? ""]));
}

export function storageOf(set: Stored<"StatefulSet">): LedgerCluster["spec"]["storage"] {
  const spec = set.spec?.volumeClaimTemplates?.[0]?.spec;
  return { size: spec?.resources?.requests?.storage ?? "", storageClassName: spec?.storageClassName };
}
