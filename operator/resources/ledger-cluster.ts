import { z } from "zod";
import type { CustomResource } from "../kube/objects.js";
import {
  commonStatus,
  conditionColumn,
  listKeyedBy,
  objectName,
  opaqueObject,
  type ResourceDefinition,
  rules,
  stringMap,
  timestamp,
} from "./common.js";

const region = z
  .object({
    name: objectName.max(40).describe("A Region in this namespace."),
    replicas: z.int().min(1).max(15).default(3).describe("How many nodes. Three survive the loss of one."),
    shards: z.int().min(1).max(64).default(1).describe("How many Raft groups hold this region's vaults."),
    tlsSecret: objectName
      .optional()
      .describe("A Secret with your own ca.crt, tls.crt and tls.key for this region's pods. See tls.operatorSecret."),
  })
  .meta(rules(["self.shards >= oldSelf.shards", "shards can be raised but not lowered"]));

const SIZE = "^[1-9][0-9]{0,14}([.][0-9]{1,3})?[MGTP]i?$";

const storage = z
  .object({
    size: z
      .string()
      .max(24)
      .meta(
        rules(
          [`self.matches('${SIZE}')`, "must be a size with a unit, such as 10Gi or 500Mi"],
          ["!isQuantity(self) || !quantity(self).isLessThan(quantity(oldSelf))", "volumes can grow but cannot shrink"],
        ),
      )
      .default("10Gi")
      .describe("The size of each node's volume. It can only grow."),
    storageClassName: objectName.optional().describe("The class of new volumes; by default, the cluster's default."),
  })
  .prefault({});

function cronField(value: string): string {
  const range = `([*]|(${value})(-(${value}))?)(/[1-9][0-9]?)?`;
  return `${range}(,${range})*`;
}

const CRON_VALUES = [
  "[0-5]?[0-9]",
  "[01]?[0-9]|2[0-3]",
  "0?[1-9]|[12][0-9]|3[01]",
  "0?[1-9]|1[0-2]|[A-Za-z]{3}",
  "[0-7]|[A-Za-z]{3}",
];
const SCHEDULE = `^(@(hourly|daily|weekly|monthly|yearly)|${CRON_VALUES.map(cronField).join(" +")})$`;

const backup = z.object({
  schedule: z
    .string()
    .max(128)
    .meta(
      rules([`self.matches('${SCHEDULE}')`, 'must be five cron fields, such as "0 3 * * *", or a word such as @daily']),
    )
    .describe("When to back up: five cron fields, in UTC."),
  keep: z.int().min(1).max(1000).default(7).describe("How many complete scheduled backups to keep."),
});

const quantities = z.record(z.string(), z.custom<string | number>().meta({ "x-kubernetes-int-or-string": true }));

const podTemplate = z.object({
  metadata: z
    .object({
      labels: stringMap.optional().describe("More labels."),
      annotations: stringMap.optional().describe("More annotations."),
    })
    .optional()
    .describe("Added to each pod's metadata."),
  spec: z
    .object({
      env: z.array(opaqueObject).optional().describe("More variables for the ledger, such as TALLYSTICK_CACHE_MB."),
      imagePullSecrets: z.array(opaqueObject).optional().describe("As in a pod."),
      nodeSelector: stringMap.optional().describe("Narrows the nodes that the Region allows."),
      priorityClassName: objectName.optional().describe("As in a pod."),
      serviceAccountName: objectName.optional().describe("As in a pod; for a cloud identity that writes backups."),
      tolerations: z.array(opaqueObject).optional().describe("As in a pod."),
    })
    .optional()
    .describe("The parts of a pod's spec that cannot undo placement or security."),
});

const tls = z.object({
  hosts: z
    .array(
      z
        .string()
        .max(253)
        .regex(/^[-*.:a-z0-9]+$/),
    )
    .max(32)
    .optional()
    .describe("More names or addresses for the certificates that the operator issues, such as a load balancer's."),
  certificateDays: z
    .int()
    .min(1)
    .max(365)
    .default(90)
    .describe("How long an issued certificate lasts. It is renewed when a third of that remains."),
  operatorSecret: objectName
    .optional()
    .describe("A Secret with your own ca.crt, tls.crt and tls.key for the operator, which then issues nothing."),
});

const restoreFrom = z
  .object({
    backup: objectName.optional().describe("A complete LedgerBackup in this namespace."),
    urls: stringMap.optional().describe("In place of backup: for each region, the URL of its part."),
    keySecrets: stringMap
      .optional()
      .describe("For each region, the Secret with its master keys; by default, the one of the backup's cluster."),
  })
  .meta(
    rules(
      ["has(self.backup) != has(self.urls)", "give exactly one of backup and urls"],
      ["has(self.backup) || has(self.keySecrets)", "urls needs keySecrets, since master keys are never in a backup"],
    ),
  );

const spec = z
  .object({
    regions: z
      .array(region)
      .min(1)
      .max(16)
      .meta(listKeyedBy("name"))
      .describe("Where the ledger runs. It is founded in the first, which holds the default organization."),
    storage: storage.describe("Each node's volume."),
    backup: backup.optional().describe("Scheduled backups. Every Region needs a destination."),
    image: z.string().min(1).max(512).regex(/^\S+$/).optional().describe("By default, the operator's own image."),
    resources: z
      .object({
        requests: quantities.optional().describe("As in a container."),
        limits: quantities.optional().describe("As in a container."),
      })
      .optional()
      .describe("Each node's resources; by default, requests of 100m CPU and 512Mi, and no limits."),
    podTemplate: podTemplate.optional().describe("Additions to each pod. A change restarts the pods one by one."),
    tls: tls.prefault({}).describe("Certificates. By default the operator issues and renews them."),
    paused: z.boolean().default(false).describe("Stops the operator from changing anything but the status."),
    deletionPolicy: z
      .enum(["Retain", "Delete"])
      .default("Retain")
      .describe("Whether the volumes and keys outlive this object. Backups cannot be read without the keys."),
    restoreFrom: restoreFrom.optional().describe("Founds the ledger from a backup."),
  })
  .meta(
    rules(
      [
        "!has(self.restoreFrom) || has(oldSelf.restoreFrom)",
        "restoreFrom cannot be added to an existing LedgerCluster; restore into a new one",
      ],
      [
        "self.regions.all(r, has(r.tlsSecret) == has(self.tls.operatorSecret))",
        "to bring your own certificates, give tls.operatorSecret and a tlsSecret for every region",
      ],
      [
        "has(self.tls.operatorSecret) == has(oldSelf.tls.operatorSecret)",
        "a running cluster cannot switch between issued certificates and your own, since its nodes would stop trusting each other",
      ],
    ),
  );

const regionStatus = z.object({
  name: z.string().describe("The region."),
  replicas: z.int().describe("How many pods it runs."),
  readyReplicas: z.int().describe("How many of them are ready."),
  voters: z.array(z.string()).describe("The pods that vote."),
  learners: z.array(z.string()).describe("The pods that have joined and do not vote."),
  leader: z.string().optional().describe("The pod that leads the region's first shard."),
});

const status = z.object({
  ...commonStatus,
  clusterId: z.string().optional().describe("The ledger's id. Once it is set, no ledger is founded again."),
  founder: z.string().optional().describe("The one pod that may found the ledger."),
  readyNodes: z.string().optional().describe("Ready pods, out of those wanted."),
  regions: z.array(regionStatus).meta(listKeyedBy("name")).optional().describe("Each region's members."),
  lastBackup: z
    .object({
      name: z.string().describe("The LedgerBackup."),
      completedAt: timestamp.describe("When it was complete."),
    })
    .optional()
    .describe("The newest complete backup."),
});

export type ClusterSpec = z.infer<typeof spec>;
export type ClusterStatus = z.infer<typeof status>;
export type RegionStatus = z.infer<typeof regionStatus>;
export type LedgerCluster = CustomResource<ClusterSpec, ClusterStatus>;

export const ledgerClusterDefinition: ResourceDefinition = {
  kind: "LedgerCluster",
  plural: "ledgerclusters",
  shortNames: ["ledger"],
  description: "A Tallystick ledger, with a StatefulSet in each of its Regions.",
  spec,
  status,
  rules: rules(
    [
      "self.metadata.name.matches('^[a-z][-a-z0-9]*$')",
      "the name must start with a letter and hold only lower-case letters, digits and hyphens",
    ],
    [
      "self.spec.regions.all(r, size(self.metadata.name) + size(r.name) <= 51)",
      "the cluster's name and a region's name may have 51 characters together, since they name a StatefulSet",
    ],
  ),
  columns: [
    conditionColumn("Ready", "Ready"),
    { name: "Nodes", type: "string", jsonPath: ".status.readyNodes" },
    conditionColumn("Status", "Ready", "reason"),
    conditionColumn("Resident", "ResidencyCompliant"),
    { name: "Last backup", type: "date", jsonPath: ".status.lastBackup.completedAt" },
    { name: "Cluster id", type: "string", jsonPath: ".status.clusterId", priority: 1 },
  ],
};
