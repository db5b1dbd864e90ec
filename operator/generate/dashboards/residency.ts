import type { DashboardOutline } from "./panels.js";
import { fact, node, operator, rate } from "./queries.js";

export const residency: DashboardOutline = {
  name: "residency",
  title: "Residency and backups",
  ledgersFrom: "tallystick_operator_condition",
  figures: [
    {
      title: "Misplaced pods",
      description: "Pods on a node outside their Region.",
      unit: "none",
      query: `sum(${fact("misplaced_pods")})`,
      alarm: { from: 1 },
    },
    {
      title: "Age of the last backup",
      description: "Of the ledger whose last backup is oldest.",
      unit: "s",
      query: `time() - min(${fact("last_backup_timestamp_seconds")})`,
    },
    {
      title: "Certificate life left",
      description: "Of the certificate in use that expires first.",
      unit: "s",
      query: `min(${node("certificate_expiry_timestamp_seconds")}) - time()`,
      alarm: { below: 7 * 86_400 },
    },
  ],
  rows: {
    Residency: [
      {
        title: "Vaults by region",
        description: "Where tenants' data lives.",
        unit: "none",
        queries: {
          "{{ledger_region}}": `sum by (ledger_region) (max by (ledger_namespace, ledger, ledger_region, group) (${node("vaults")}))`,
        },
      },
      {
        title: "Misplaced pods by region",
        description: "A relabelled node shows here.",
        unit: "none",
        queries: { "{{region}}": `sum by (region) (${fact("misplaced_pods")})` },
      },
      {
        title: "Calls turned away",
        description: "Calls for another region's tenant, which are never forwarded.",
        unit: "reqps",
        queries: { "{{ledger_region}}": rate(node("redirected_total"), "ledger_region") },
      },
    ],
    Backups: [
      {
        title: "Time since the last backup",
        description: "It should fall to zero on schedule.",
        unit: "s",
        queries: { "{{ledger}}": `time() - ${fact("last_backup_timestamp_seconds")}` },
      },
      {
        title: "Size of the last backup",
        description: "All regions together.",
        unit: "bytes",
        queries: { "{{ledger}}": `max by (ledger) (${node("backup_bytes")})` },
      },
      {
        title: "Backups that ended",
        description: "In an hour, for all ledgers.",
        unit: "none",
        queries: { "{{result}}": `sum by (result) (increase(${operator("tallystick_operator_backups_total")}[1h]))` },
      },
    ],
  },
};
