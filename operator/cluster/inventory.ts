import type { KubeApi } from "../kube/api.js";
import type { Stored } from "../kube/objects.js";
import { CLUSTER_LABEL, claimName, REGION_LABEL, regionName } from "../manifests/names.js";
import type { LedgerCluster } from "../resources/ledger-cluster.js";
import type { Region } from "../resources/region.js";

/** What Kubernetes holds for one region of a cluster. */
export interface RegionInventory {
  name: string;
  /** Absent once the region is dropped from the spec. */
  wanted: LedgerCluster["spec"]["regions"][number] | undefined;
  region: Region | undefined;
  statefulSet: Stored<"StatefulSet"> | undefined;
  /** By ordinal. */
  pods: Map<number, Stored<"Pod">>;
  claims: Map<number, Stored<"PersistentVolumeClaim">>;
}

/** Read from the API server, since a cache may not yet show a pod that the last step deleted. */
export async function readInventory(api: KubeApi, cluster: LedgerCluster): Promise<RegionInventory[]> {
  const { namespace, name: clusterName } = cluster.metadata;
  const selector = `${CLUSTER_LABEL}=${clusterName},${REGION_LABEL}`;
  const [regions, sets, pods, claims] = await Promise.all([
    api.list("Region", namespace),
    api.list("StatefulSet", namespace, selector),
    api.list("Pod", namespace, selector),
    api.list("PersistentVolumeClaim", namespace, selector),
  ]);
  const found = [...sets.items, ...claims.items].map(regionOf).sort();
  const names = new Set([...cluster.spec.regions.map(({ name }) => name), ...found]);
  return [...names].map((name) => ({
    name,
    wanted: cluster.spec.regions.find((entry) => entry.name === name),
    region: regions.items.find(({ metadata }) => metadata.name === name),
    statefulSet: sets.items.find((set) => regionOf(set) === name),
    pods: byOrdinal(pods.items, `${regionName(clusterName, name)}-`),
    claims: byOrdinal(claims.items, `${claimName(regionName(clusterName, name))}-`),
  }));
}

function regionOf({ metadata }: Pick<Stored<"Pod">, "metadata">): string {
  return metadata.labels?.[REGION_LABEL] ?? "";
}

function byOrdinal<Item extends Pick<Stored<"Pod">, "metadata">>(items: Item[], prefix: string): Map<number, Item> {
  const found = new Map<number, Item>();
  for (const item of items) {
    const { name } = item.metadata;
    const suffix = name.slice(prefix.length);
    if (name.startsWith(prefix) && /^\d{1,3}$/.test(suffix)) found.set(Number(suffix), item);
  }
  return found;
}

/** One more than the highest ordinal. */
export function extentOf(items: ReadonlyMap<number, unknown>): number {
  return Math.max(-1, ...items.keys()) + 1;
}

export function matchesSelector(node: Stored<"Node">, selector: Record<string, string>): boolean {
  return Object.entries(selector).every(([key, value]) => node.metadata.labels?.[key] === value);
}
