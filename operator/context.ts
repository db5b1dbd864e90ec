import type { KubeApi } from "./kube/api.js";
import type { Applier } from "./kube/applier.js";
import type { Informer } from "./kube/informer.js";
import type { Reporter } from "./kube/reporter.js";
import type { OperatorMetrics } from "./metrics.js";

export type CachedKind =
  | "ConfigMap"
  | "LedgerBackup"
  | "LedgerCluster"
  | "NetworkPolicy"
  | "Node"
  | "PersistentVolumeClaim"
  | "Pod"
  | "PodDisruptionBudget"
  | "Region"
  | "Service"
  | "StatefulSet";

export type Caches = { [K in CachedKind]: Informer<K> };

/** What every controller works with. */
export interface Context {
  api: KubeApi;
  applier: Applier;
  reporter: Reporter;
  /** These may lag. Whatever decides that a pod, a volume or a member goes is read from `api`. */
  caches: Caches;
  metrics: OperatorMetrics;
  defaultImage: string;
  operatorNamespace: string;
  /** Such as `cluster.local`. */
  clusterDomain: string;
  /** Aborts when the operator stops or loses its lease. */
  signal: AbortSignal;
}
