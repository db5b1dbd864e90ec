import { z } from "zod";
import type { CustomResource } from "../kube/objects.js";
import {
  commonStatus,
  conditionColumn,
  listKeyedBy,
  objectName,
  type ResourceDefinition,
  rules,
  timestamp,
} from "./common.js";

const spec = z.object({
  cluster: objectName
    .meta(rules(["self == oldSelf", "cannot be changed; create another LedgerBackup"]))
    .describe("The LedgerCluster to back up, in this namespace."),
});

const part = z.object({
  name: z.string().describe("The region."),
  url: z.string().describe("Where this region's part is stored. restoreFrom.urls takes it."),
  bytes: z.int().optional().describe("Its size, once it is written and verified."),
});

const status = z.object({
  ...commonStatus,
  clusterId: z.string().optional().describe("The id of the ledger that was backed up."),
  attempts: z.int().optional().describe("How often it was started. It fails after the third."),
  startedAt: timestamp.optional().describe("When the backup began."),
  completedAt: timestamp.optional().describe("When the last region's part was verified."),
  regions: z.array(part).meta(listKeyedBy("name")).optional().describe("One part for each region."),
});

export type BackupPart = z.infer<typeof part>;
export type BackupStatus = z.infer<typeof status>;
export type LedgerBackup = CustomResource<z.infer<typeof spec>, BackupStatus>;

export const ledgerBackupDefinition: ResourceDefinition = {
  kind: "LedgerBackup",
  plural: "ledgerbackups",
  shortNames: [],
  description: "One backup of every region of a LedgerCluster. Deleting this object leaves the stored backup.",
  spec,
  status,
  rules: rules(["size(self.metadata.name) <= 80", "the name must have at most 80 characters"]),
  columns: [
    { name: "Cluster", type: "string", jsonPath: ".spec.cluster" },
    conditionColumn("Complete", "Complete"),
    conditionColumn("Status", "Complete", "reason"),
    { name: "Completed", type: "date", jsonPath: ".status.completedAt" },
  ],
};
