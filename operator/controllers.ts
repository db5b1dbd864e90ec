import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import type { Watch } from "@kubernetes/client-node";
import type { Logger } from "pino";
import { messageOf } from "../core/errors.js";
import { reconcileBackup } from "./backup/reconcile.js";
import { reconcileSchedule } from "./backup/schedule.js";
import { reconcileCluster } from "./cluster/reconcile.js";
import type { CachedKind, Caches, Context } from "./context.js";
import { type Address, hasStatus } from "./kube/api.js";
import { Informer } from "./kube/informer.js";
import { isMarkedTrue, type Stored } from "./kube/objects.js";
import { WorkQueue } from "./kube/work-queue.js";
import { CLUSTER_LABEL } from "./manifests/names.js";
import { reconcileRegion } from "./region-status.js";

const RESYNC_MS = 120_000;
const CONCURRENCY = 4;

type Queues = Record<"cluster" | "region" | "backup" | "schedule", WorkQueue>;
type Services = Omit<Context, "caches">;

export interface ControllerOptions {
  watcher: Watch;
  /** Undefined for all. */
  namespace: string | undefined;
  log: Logger;
}

/** Runs every controller until the signal aborts. */
export async function runControllers(services: Services, options: ControllerOptions): Promise<void> {
  const { metrics, signal } = services;
  const queue = (
    name: keyof Queues,
    reconcile: (context: Context, address: Address) => Promise<number | undefined>,
  ) => {
    const work = async (address: Address) => {
      await synced;
      // Someone else changed an object after we read it. That is no fault: read it again.
      return reconcile({ ...services, caches }, address).catch((error) =>
        hasStatus(error, 409) ? 0 : Promise.reject(error),
      );
    };
    return new WorkQueue({
      concurrency: CONCURRENCY,
      work: metrics.instrument(name, () => queues[name].depth, work),
      onError: (address, error) => options.log.error({ controller: name, ...address }, messageOf(error)),
    });
  };
  const queues: Queues = {
    cluster: queue("cluster", reconcileCluster),
    region: queue("region", reconcileRegion),
    backup: queue("backup", reconcileBackup),
    schedule: queue("schedule", reconcileSchedule),
  };
  const caches: Caches = createCaches(services, options, queues);
  const informers = Object.values(caches);
  const synced = (async () => {
    while (!signal.aborted && !informers.every((informer) => informer.synced)) await sleep(50);
  })();
  signal.addEventListener("abort", () => {
    for (const each of Object.values(queues)) each.stop();
  });
  await Promise.all(informers.map((informer) => informer.run(signal)));
}

/** Each cache, with the work that a change in it calls for. */
function createCaches(
  { api, metrics }: Services,
  { watcher, namespace, log }: ControllerOptions,
  queues: Queues,
): Caches {
  const inform = <K extends CachedKind>(
    kind: K,
    labelSelector: string | undefined,
    react: (object: Stored<K>, previous: Stored<K> | undefined) => void,
  ) =>
    new Informer(api, watcher, {
      kind,
      namespace: kind === "Node" ? undefined : namespace,
      labelSelector,
      resyncMs: RESYNC_MS,
      onChange: (current, previous) => {
        const object = current ?? previous;
        if (object) react(object, current && previous);
      },
      onError: (error) => {
        metrics.recordWatchError();
        log.error({ kind }, `cannot watch: ${messageOf(error)}`);
      },
    });
  const owned = <K extends CachedKind>(kind: K) =>
    inform(kind, CLUSTER_LABEL, ({ metadata }) => {
      queues.cluster.add({ namespace: metadata.namespace, name: metadata.labels?.[CLUSTER_LABEL] ?? "" });
    });
  const wakeClusters = (inNamespace?: string) => {
    for (const { metadata } of caches.LedgerCluster.list(inNamespace)) queues.cluster.add(metadata);
  };
  const placementFacts = (node: Stored<"Node">) => [
    node.metadata.labels,
    node.spec?.unschedulable,
    isMarkedTrue(node, "Ready"),
  ];

  const caches: Caches = {
    ConfigMap: owned("ConfigMap"),
    NetworkPolicy: owned("NetworkPolicy"),
    PersistentVolumeClaim: owned("PersistentVolumeClaim"),
    Pod: owned("Pod"),
    PodDisruptionBudget: owned("PodDisruptionBudget"),
    Service: owned("Service"),
    StatefulSet: owned("StatefulSet"),
    LedgerCluster: inform("LedgerCluster", undefined, ({ metadata }) => {
      queues.cluster.add(metadata);
      queues.schedule.add(metadata);
    }),
    LedgerBackup: inform("LedgerBackup", undefined, ({ metadata, spec }) => {
      const cluster = { namespace: metadata.namespace, name: spec.cluster };
      queues.backup.add(metadata);
      queues.cluster.add(cluster);
      queues.schedule.add(cluster);
    }),
    Region: inform("Region", undefined, ({ metadata }) => {
      queues.region.add(metadata);
      wakeClusters(metadata.namespace);
    }),
    Node: inform("Node", undefined, (node, previous) => {
      if (previous && isDeepStrictEqual(placementFacts(node), placementFacts(previous))) return;
      for (const { metadata } of caches.Region.list()) queues.region.add(metadata);
      wakeClusters();
    }),
  };
  return caches;
}
