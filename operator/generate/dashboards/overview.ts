import type { DashboardOutline } from "./panels.js";
import { latency, node, rate, SERVER_ERRORS, series } from "./queries.js";

export const overview: DashboardOutline = {
  name: "overview",
  title: "Overview",
  ledgersFrom: "tallystick_node_info",
  figures: [
    { title: "Ready nodes", description: "Members that have caught up.", unit: "none", query: `sum(${node("ready")})` },
    { title: "Calls", description: "Client calls of every kind.", unit: "reqps", query: rate(node("requests_total")) },
    {
      title: "Failed calls",
      description: "The share of calls that the ledger could not answer. A denial is not a failure.",
      unit: "percentunit",
      query: `${rate(node("requests_total", SERVER_ERRORS))} / ${rate(node("requests_total"))}`,
      alarm: { from: 0.01 },
    },
    {
      title: "Vaults",
      description: "In all regions.",
      unit: "none",
      query: `sum(max by (ledger_namespace, ledger, group) (${node("vaults")}))`,
    },
  ],
  rows: {
    Traffic: [
      {
        title: "Calls by method",
        description: "Client calls.",
        unit: "reqps",
        queries: { "{{method}}": rate(node("requests_total"), "method") },
      },
      {
        title: "Calls by pod",
        description: "Leaders take the writes and the strong reads.",
        unit: "reqps",
        queries: { "{{pod}}": rate(node("requests_total"), "pod") },
      },
    ],
    Latency: [
      { title: "Checks", description: "From arrival to answer.", unit: "s", queries: latency('method="Check"') },
      {
        title: "Writes",
        description: "From arrival to commit and answer.",
        unit: "s",
        queries: latency('method="Write"'),
      },
    ],
    Errors: [
      {
        title: "Errors by kind",
        description: "Refusals of bad calls are included.",
        unit: "reqps",
        queries: { "{{outcome}}": rate(node("requests_total", 'outcome!~"ok|NotLeader"'), "outcome") },
      },
      {
        title: "Forwarded calls",
        description: "Calls that reached a follower and took a second hop.",
        unit: "reqps",
        queries: { "{{pod}}": rate(node("forwarded_total"), "pod") },
      },
    ],
    Resources: [
      {
        title: "CPU",
        description: "Cores in use.",
        unit: "none",
        queries: { "{{pod}}": rate(series("process_cpu_seconds_total"), "pod") },
      },
      {
        title: "Memory",
        description: "Resident memory.",
        unit: "bytes",
        queries: { "{{pod}}": series("process_resident_memory_bytes") },
      },
      {
        title: "Queued calls",
        description: "Calls that wait for a shard.",
        unit: "none",
        queries: { "{{pod}}": `sum by (pod) (${node("queued_calls")})` },
      },
    ],
  },
};
