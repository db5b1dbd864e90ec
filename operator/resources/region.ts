import { z } from "zod";
import type { CustomResource } from "../kube/objects.js";
import { commonStatus, conditionColumn, objectName, type ResourceDefinition, rules } from "./common.js";

const s3 = z.object({
  bucket: z
    .string()
    .regex(/^[a-z0-9][-.a-z0-9]{1,61}[a-z0-9]$/)
    .describe("The bucket, which must exist."),
  region: z.string().max(64).optional().describe("The bucket's region."),
  prefix: z
    .string()
    .max(256)
    .regex(/^[-._/a-zA-Z0-9]*$/)
    .optional()
    .describe("A folder inside the bucket."),
  endpoint: z
    .string()
    .max(512)
    .meta(rules(["self.matches('^https?://[^/@]+/?$')", "must be an address such as https://s3.example.com"]))
    .optional()
    .describe("The address of an S3-compatible store other than AWS."),
  credentialsSecret: objectName
    .optional()
    .describe("A Secret with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Without it, the pod's own identity is used."),
});

const backup = z
  .object({
    s3: s3.optional().describe("An S3 bucket."),
    persistentVolumeClaim: z
      .object({ claimName: objectName.describe("The claim's name.") })
      .optional()
      .describe("A claim that every pod of the region can mount at once."),
  })
  .meta(rules(["has(self.s3) != has(self.persistentVolumeClaim)", "give exactly one of s3 and persistentVolumeClaim"]));

const spec = z
  .object({
    nodeSelector: z
      .record(
        z.string(),
        z
          .string()
          .max(63)
          .regex(/^([a-zA-Z0-9]([-._a-zA-Z0-9]*[a-zA-Z0-9])?)?$/),
      )
      .meta({
        maxProperties: 16,
        ...rules(["size(self) > 0", "name at least one node label, or the region's data could be placed anywhere"]),
      })
      .describe("The labels of the nodes that may hold this region's data. It becomes required node affinity."),
    allowPlacementChange: z
      .boolean()
      .default(false)
      .describe("Permits a change of nodeSelector, which moves the region's data to other nodes."),
    backup: backup.optional().describe("Where this region's pods write its backups."),
  })
  .meta(
    rules([
      "self.nodeSelector == oldSelf.nodeSelector || self.allowPlacementChange",
      "changing nodeSelector moves this region's data; set allowPlacementChange: true if you mean to",
    ]),
  );

const status = z.object({
  ...commonStatus,
  nodes: z.int().optional().describe("How many nodes match the selector."),
  zones: z.int().optional().describe("How many zones those nodes are in."),
});

export type Region = CustomResource<z.infer<typeof spec>, z.infer<typeof status>>;

export const regionDefinition: ResourceDefinition = {
  kind: "Region",
  plural: "regions",
  shortNames: [],
  description: "A place where data may live: a set of nodes, and a destination for backups.",
  spec,
  status,
  rules: rules([
    "self.metadata.name.matches('^[a-z]([-a-z0-9]{0,38}[a-z0-9])?$')",
    "the name must start with a letter and hold at most 40 lower-case letters, digits and hyphens",
  ]),
  columns: [
    conditionColumn("Ready", "Ready"),
    { name: "Nodes", type: "integer", jsonPath: ".status.nodes" },
    { name: "Zones", type: "integer", jsonPath: ".status.zones" },
    { name: "Selector", type: "string", jsonPath: ".spec.nodeSelector", priority: 1 },
  ],
};
