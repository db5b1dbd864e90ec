import { isDeepStrictEqual } from "node:util";
import { backupAccessOf } from "../backup/access.js";
import type { Context } from "../context.js";
import type { ClusterSecrets } from "../credentials/secrets.js";
import { Blocked } from "../kube/conditions.js";
import type { Manifest } from "../kube/objects.js";
import { quantityBytes } from "../kube/quantity.js";
import { peerServiceName, regionName } from "../manifests/names.js";
import { clientService, disruptionBudget, joinList, networkPolicy, peerService } from "../manifests/network.js";
import { placementOf, statefulSet, storageOf } from "../manifests/stateful-set.js";
import type { Observation } from "../plan/observation.js";
import { Quorum } from "../plan/quorum.js";
import type { LedgerCluster } from "../resources/ledger-cluster.js";
import type { Region } from "../resources/region.js";
import { extentOf, type RegionInventory } from "./inventory.js";

type AppliedKind = "ConfigMap" | "NetworkPolicy" | "PodDisruptionBudget" | "Service";

function apply<K extends AppliedKind>({ applier, caches }: Context, kind: K, manifest: Manifest<K>) {
  return applier.apply(kind, manifest, caches[kind].get(manifest.metadata));
}

/** Refuses, before anything is changed, what the CRDs' rules cannot see. */
export function checkRegions(inventory: RegionInventory[]): void {
  for (const { name, wanted, region, statefulSet: set } of inventory) {
    if (!region && (wanted || !set)) {
      const why = wanted ? "spec.regions names it" : "volumes of this cluster remain in it";
      throw new Blocked("RegionNotFound", `Create the Region ${name} in this namespace: ${why}.`);
    }
    if (!region || !set || region.spec.allowPlacementChange) continue;
    if (!isDeepStrictEqual(placementOf(set), region.spec.nodeSelector)) {
      throw new Blocked(
        "PlacementChanged",
        `The Region ${name} now selects other nodes than those that hold its data. ` +
          "Restore its nodeSelector, or set allowPlacementChange: true to move the data.",
      );
    }
  }
}

/** Applies each region's objects, and leaves its newest StatefulSet in the inventory. */
export async function applyWorkloads(
  context: Context,
  cluster: LedgerCluster,
  inventory: RegionInventory[],
  secrets: ClusterSecrets,
): Promise<void> {
  const sizes = inventory.map((held) => ({ name: held.name, replicas: held.wanted?.replicas ?? replicasOf(held) }));
  await apply(context, "ConfigMap", joinList(cluster, sizes));
  for (const held of inventory) {
    await apply(context, "Service", peerService(cluster, held.name));
    await apply(context, "Service", clientService(cluster, held.name));
    await apply(context, "NetworkPolicy", networkPolicy(cluster, held.name, context.operatorNamespace));
    // The spec no longer says which certificate of the user's a dropped region has, so its template is left alone.
    const frozen = !held.wanted && held.statefulSet && cluster.spec.tls.operatorSecret;
    if (held.region && !frozen) await applyStatefulSet(context, cluster, { held, region: held.region }, secrets);
  }
}

/** Only the planner resizes a StatefulSet. A new one starts a pod for every volume that was kept. */
function replicasOf({ statefulSet: set, wanted, claims }: RegionInventory): number {
  return set?.spec?.replicas ?? Math.max(wanted?.replicas ?? 0, extentOf(claims));
}

async function applyStatefulSet(
  context: Context,
  cluster: LedgerCluster,
  { held, region }: { held: RegionInventory; region: Region },
  secrets: ClusterSecrets,
): Promise<void> {
  const current = held.statefulSet;
  if (current?.metadata.deletionTimestamp) return;
  if (current?.metadata.ownerReferences?.some(({ uid }) => uid === cluster.metadata.uid)) {
    const [has, wants] = [storageOf(current), cluster.spec.storage];
    if (quantityBytes(has.size) !== quantityBytes(wants.size) || has.storageClassName !== wants.storageClassName) {
      // A claim template cannot be changed. The pods run on, and the next StatefulSet adopts them.
      await context.api.delete("StatefulSet", current.metadata, "Orphan");
      held.statefulSet = await context.api.get("StatefulSet", current.metadata);
      return;
    }
  }
  const inputs = {
    cluster,
    region,
    defaultImage: context.defaultImage,
    backupAccess: await backupAccessOf(region, secrets),
  };
  held.statefulSet = await context.applier.apply("StatefulSet", statefulSet(inputs, replicasOf(held)), current);
}

/** One pod of a region may be evicted while every group could spare it, the directory included; otherwise none. */
export async function applyBudgets(context: Context, cluster: LedgerCluster, observation: Observation): Promise<void> {
  const quorum = observation.ledger && new Quorum(observation, observation.ledger);
  for (const region of observation.regions) {
    const spare = quorum?.allowsEviction(region) ? 1 : 0;
    const minAvailable = Math.max(0, region.slots.length - spare);
    await apply(context, "PodDisruptionBudget", disruptionBudget(cluster, region.name, minAvailable));
  }
}

/** The StatefulSet goes last: while it exists, the next reconcile still finds the region. The master key stays. */
export async function deleteWorkloads({ api }: Context, cluster: LedgerCluster, region: string): Promise<void> {
  const { name, namespace } = cluster.metadata;
  const objects = [
    ["Service", peerServiceName(name, region)],
    ["Service", regionName(name, region)],
    ["NetworkPolicy", regionName(name, region)],
    ["PodDisruptionBudget", regionName(name, region)],
    ["StatefulSet", regionName(name, region)],
  ] as const;
  for (const [kind, objectName] of objects) {
    const object = await api.get(kind, { namespace, name: objectName });
    if (object) await api.delete(kind, object.metadata);
  }
}
