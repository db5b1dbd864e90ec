import { TallystickError } from "../../core/errors.js";
import type { RestoreSource } from "../backup/restore-source.js";
import type { Context } from "../context.js";
import type { Stored } from "../kube/objects.js";
import { claimName } from "../manifests/names.js";
import type { Action } from "../plan/step.js";
import type { LedgerCluster } from "../resources/ledger-cluster.js";
import type { RegionInventory } from "./inventory.js";
import type { NodeConnections } from "./node-connections.js";
import { deleteWorkloads } from "./workloads.js";

const CALL_TIMEOUT_MS = 20_000;

export interface Scene {
  cluster: LedgerCluster;
  inventory: RegionInventory[];
  connections: NodeConnections;
  /** A member that has just answered. */
  informant: Stored<"Pod"> | undefined;
  restore: RestoreSource | undefined;
}

/** Takes one step. Each is a single write or is harmless to repeat, so the operator may be killed at any point. */
export async function act(context: Context, scene: Scene, action: Action): Promise<void> {
  const { api, signal } = context;
  const { cluster, inventory, connections } = scene;
  const options = { timeoutMs: CALL_TIMEOUT_MS, signal };
  const ledger = () => connections.admin(observed(scene.informant));
  const pods = inventory.flatMap((region) => [...region.pods.values()]);
  const claims = inventory.flatMap((region) => [...region.claims.values()]);

  switch (action.kind) {
    case "scale": {
      const set = inventory.find(({ name }) => name === action.region)?.statefulSet;
      if (set?.spec) await api.update("StatefulSet", { ...set, spec: { ...set.spec, replicas: action.replicas } });
      return;
    }
    case "chooseFounder":
      // The status that was written before this step holds the choice.
      return;
    case "found":
      return found(scene, named(pods, action.pod), options);
    case "setShards":
      await (await ledger()).regions.create(action.region, { shards: action.shards, ...options });
      return;
    case "promote":
      return (await ledger()).cluster.promote(action.member, options);
    case "removeMember":
      await (await ledger()).cluster.remove(action.member, { wait: false, ...options });
      return;
    case "restartPod":
      if (action.leader) await (await ledger()).cluster.transferLeader(action.leader, { away: true, ...options });
      return api.delete("Pod", named(pods, action.pod).metadata);
    case "deleteClaim":
      return api.delete("PersistentVolumeClaim", named(claims, claimName(action.pod)).metadata);
    case "deleteLedgerRegion":
      return (await ledger()).regions.delete(action.region, options);
    case "deleteRegionObjects":
      return deleteWorkloads(context, cluster, action.region);
  }
}

async function found(
  { connections, restore }: Scene,
  pod: Stored<"Pod">,
  options: { timeoutMs: number },
): Promise<void> {
  const admin = await connections.admin(pod);
  const restoreFrom = restore && { location: restore.location, name: restore.name };
  try {
    await admin.cluster.init({ token: connections.token, restoreFrom, ...options });
  } catch (error) {
    // A long restore goes on without us, and the node says "founding" until it ends.
    if (!(restore && error instanceof TallystickError && error.kind === "Timeout")) throw error;
  }
}

function named<Item extends { metadata: { name: string } }>(items: Item[], name: string): Item {
  return observed(items.find(({ metadata }) => metadata.name === name));
}

function observed<Item>(item: Item | undefined): Item {
  if (item === undefined) throw new Error("the plan names an object that was not observed");
  return item;
}
