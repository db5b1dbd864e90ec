import type * as k8s from "@kubernetes/client-node";
import type { Wire } from "../kube/objects.js";
import { GROUP } from "../resources/common.js";
import type { LedgerCluster } from "../resources/ledger-cluster.js";
import type { Region } from "../resources/region.js";
import { digestOf } from "./digest.js";
import {
  HTTP_PORT,
  joinListName,
  LEDGER_PORT,
  objectLabels,
  peerDomain,
  secretNames,
  selectorLabels,
  VOLUME_NAME,
} from "./names.js";

/** A pod whose value differs from its StatefulSet's template is due for a restart. */
export const TEMPLATE_ANNOTATION = `${GROUP}/template`;
/** Changes with the claim or the credentials through which a pod writes backups. */
export const BACKUP_ACCESS_ANNOTATION = `${GROUP}/backup-access`;
export const BACKUP_MOUNT = "/backups";
export const ZONE_LABEL = "topology.kubernetes.io/zone";

const USER_ID = 1000;
/** What a node takes once its default cache is full. A pod that is above its request is among the first to be evicted. */
const DEFAULT_RESOURCES = { requests: { cpu: "100m", memory: "512Mi" } };

export interface PodInputs {
  cluster: LedgerCluster;
  region: Region;
  defaultImage: string;
  /** A process reads its environment once, so new credentials need new pods. */
  backupAccess: string;
}

export function podTemplate(inputs: PodInputs): Wire<k8s.V1PodTemplateSpec> {
  const { cluster, region } = inputs;
  const { metadata, spec: { env: _, ...additions } = {} } = cluster.spec.podTemplate ?? {};
  const labels = { ...metadata?.labels, ...objectLabels(cluster.metadata.name, region.metadata.name) };
  const spec = {
    ...(additions as Partial<Wire<k8s.V1PodSpec>>),
    ...placement(inputs),
    automountServiceAccountToken: false,
    enableServiceLinks: false,
    securityContext: {
      runAsNonRoot: true,
      runAsUser: USER_ID,
      runAsGroup: USER_ID,
      fsGroup: USER_ID,
      fsGroupChangePolicy: "OnRootMismatch",
      seccompProfile: { type: "RuntimeDefault" },
    },
    containers: [container(inputs)],
    volumes: volumes(inputs),
  };
  const annotations = { ...metadata?.annotations, [BACKUP_ACCESS_ANNOTATION]: inputs.backupAccess };
  const digest = digestOf([labels, annotations, spec]);
  return { metadata: { labels, annotations: { ...annotations, [TEMPLATE_ANNOTATION]: digest } }, spec };
}

/** Spreading is preferred, not required, so that a region with fewer nodes or zones than replicas still runs. */
function placement({ cluster, region }: PodInputs): Partial<Wire<k8s.V1PodSpec>> {
  const matchExpressions = Object.entries(region.spec.nodeSelector)
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([key, value]) => ({ key, operator: "In", values: [value] }));
  const labelSelector = { matchLabels: selectorLabels(cluster.metadata.name, region.metadata.name) };
  return {
    affinity: {
      nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms: [{ matchExpressions }] } },
    },
    topologySpreadConstraints: ["kubernetes.io/hostname", ZONE_LABEL].map((topologyKey) => ({
      topologyKey,
      maxSkew: 1,
      whenUnsatisfiable: "ScheduleAnyway",
      labelSelector,
    })),
  };
}

function container({ cluster, region, defaultImage }: PodInputs): Wire<k8s.V1Container> {
  const probe = (path: string) => ({ httpGet: { path, port: "http", scheme: "HTTPS" }, timeoutSeconds: 5 });
  const joinList = { name: joinListName(cluster.metadata.name), key: "join" };
  return {
    name: "ledger",
    image: cluster.spec.image ?? defaultImage,
    args: [
      "serve",
      "--data=/data/ledger",
      `--listen=0.0.0.0:${LEDGER_PORT}`,
      `--advertise=$(POD_NAME).${peerDomain(cluster, region.metadata.name)}:${LEDGER_PORT}`,
      `--region=${region.metadata.name}`,
      `--http=0.0.0.0:${HTTP_PORT}`,
      "--certs=/etc/tallystick/certs",
      "--keys=/etc/tallystick/keys",
      "--no-auto-promote",
    ],
    env: [
      { name: "POD_NAME", valueFrom: { fieldRef: { fieldPath: "metadata.name" } } },
      // Kept out of the template, so that adding a region restarts no pod.
      { name: "TALLYSTICK_JOIN", valueFrom: { configMapKeyRef: joinList } },
      ...backupCredentials(region),
      ...((cluster.spec.podTemplate?.spec?.env ?? []) as Wire<k8s.V1EnvVar>[]),
    ],
    ports: [
      { name: "grpc", containerPort: LEDGER_PORT },
      { name: "http", containerPort: HTTP_PORT },
    ],
    resources: (cluster.spec.resources ?? DEFAULT_RESOURCES) as Wire<k8s.V1ResourceRequirements>,
    startupProbe: { ...probe("/healthz"), periodSeconds: 1, failureThreshold: 900 },
    livenessProbe: { ...probe("/healthz"), periodSeconds: 10, failureThreshold: 6 },
    readinessProbe: { ...probe("/readyz"), periodSeconds: 2, failureThreshold: 3 },
    terminationMessagePolicy: "FallbackToLogsOnError",
    securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: ["ALL"] } },
    volumeMounts: [
      { name: VOLUME_NAME, mountPath: "/data" },
      { name: "certs", mountPath: "/etc/tallystick/certs", readOnly: true },
      { name: "keys", mountPath: "/etc/tallystick/keys", readOnly: true },
      { name: "tmp", mountPath: "/tmp" },
      ...(region.spec.backup?.persistentVolumeClaim ? [{ name: "backups", mountPath: BACKUP_MOUNT }] : []),
    ],
  };
}

/** Optional, so that a missing Secret fails a backup and not the ledger. */
function backupCredentials(region: Region): Wire<k8s.V1EnvVar>[] {
  const secret = region.spec.backup?.s3?.credentialsSecret;
  if (secret === undefined) return [];
  const fromSecret = ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"].map((key) => ({
    name: key,
    valueFrom: { secretKeyRef: { name: secret, key, optional: true } },
  }));
  return [...fromSecret, { name: "AWS_EC2_METADATA_DISABLED", value: "true" }];
}

function volumes({ cluster, region }: PodInputs): Wire<k8s.V1Volume>[] {
  const [clusterName, regionName] = [cluster.metadata.name, region.metadata.name];
  const ownCertificate = cluster.spec.regions.find(({ name }) => name === regionName)?.tlsSecret;
  const secret = (secretName: string) => ({ secretName, defaultMode: 0o440 });
  const backupClaim = region.spec.backup?.persistentVolumeClaim;
  return [
    { name: "certs", secret: secret(ownCertificate ?? secretNames.tls(clusterName, regionName)) },
    { name: "keys", secret: secret(secretNames.keys(clusterName, regionName)) },
    { name: "tmp", emptyDir: {} },
    ...(backupClaim ? [{ name: "backups", persistentVolumeClaim: backupClaim }] : []),
  ];
}
