import type * as k8s from "@kubernetes/client-node";
import { API_VERSION } from "../resources/common.js";
import type { LedgerBackup } from "../resources/ledger-backup.js";
import type { LedgerCluster } from "../resources/ledger-cluster.js";
import type { Region } from "../resources/region.js";

/** A client model as JSON carries it. The models' own serializer is never used: it drops fields that it does not know. */
export type Wire<Model> = Model extends Date
  ? string
  : Model extends (infer Item)[]
    ? Wire<Item>[]
    : Model extends object
      ? { [Field in keyof Model as Field extends "_from" ? "from" : Field]: Wire<Model[Field]> }
      : Model;

export interface Metadata {
  name: string;
  namespace?: string | undefined;
  labels?: Record<string, string>;
  annotations?: Record<string, string>;
  ownerReferences?: k8s.V1OwnerReference[];
  resourceVersion?: string;
}

export interface StoredMetadata extends Metadata {
  namespace: string;
  uid: string;
  resourceVersion: string;
  creationTimestamp: string;
  generation?: number;
  deletionTimestamp?: string;
}

export interface CustomResource<Spec, Status> {
  metadata: StoredMetadata;
  spec: Spec;
  status?: Status;
}

interface Models {
  ConfigMap: k8s.V1ConfigMap;
  Event: k8s.CoreV1Event;
  Lease: k8s.V1Lease;
  LedgerBackup: LedgerBackup;
  LedgerCluster: LedgerCluster;
  NetworkPolicy: k8s.V1NetworkPolicy;
  Node: k8s.V1Node;
  PersistentVolumeClaim: k8s.V1PersistentVolumeClaim;
  Pod: k8s.V1Pod;
  PodDisruptionBudget: k8s.V1PodDisruptionBudget;
  Region: Region;
  Secret: k8s.V1Secret;
  Service: k8s.V1Service;
  StatefulSet: k8s.V1StatefulSet;
  StorageClass: k8s.V1StorageClass;
}

export type Kind = keyof Models;
export type CustomKind = "LedgerBackup" | "LedgerCluster" | "Region";

type Body<K extends Kind> = K extends CustomKind
  ? Omit<Models[K], "metadata">
  : Wire<Omit<Models[K], "metadata" | "kind" | "apiVersion">>;

/** An object to be written. */
export type Manifest<K extends Kind> = Body<K> & { metadata: Metadata };
/** An object that was read. */
export type Stored<K extends Kind> = Body<K> & { metadata: StoredMetadata };

export const KINDS: Record<Kind, { apiVersion: string; plural: string }> = {
  ConfigMap: { apiVersion: "v1", plural: "configmaps" },
  Event: { apiVersion: "v1", plural: "events" },
  Lease: { apiVersion: "coordination.k8s.io/v1", plural: "leases" },
  LedgerBackup: { apiVersion: API_VERSION, plural: "ledgerbackups" },
  LedgerCluster: { apiVersion: API_VERSION, plural: "ledgerclusters" },
  NetworkPolicy: { apiVersion: "networking.k8s.io/v1", plural: "networkpolicies" },
  Node: { apiVersion: "v1", plural: "nodes" },
  PersistentVolumeClaim: { apiVersion: "v1", plural: "persistentvolumeclaims" },
  Pod: { apiVersion: "v1", plural: "pods" },
  PodDisruptionBudget: { apiVersion: "policy/v1", plural: "poddisruptionbudgets" },
  Region: { apiVersion: API_VERSION, plural: "regions" },
  Secret: { apiVersion: "v1", plural: "secrets" },
  Service: { apiVersion: "v1", plural: "services" },
  StatefulSet: { apiVersion: "apps/v1", plural: "statefulsets" },
  StorageClass: { apiVersion: "storage.k8s.io/v1", plural: "storageclasses" },
};

export function collectionPath(kind: Kind, namespace: string | undefined): string {
  const { apiVersion, plural } = KINDS[kind];
  const root = apiVersion === "v1" ? "/api/v1" : `/apis/${apiVersion}`;
  return namespace === undefined ? `${root}/${plural}` : `${root}/namespaces/${namespace}/${plural}`;
}

export function isMarkedTrue(
  object: { status?: { conditions?: { type: string; status: string }[] | undefined } | undefined },
  type: string,
): boolean {
  return object.status?.conditions?.some((entry) => entry.type === type && entry.status === "True") ?? false;
}
