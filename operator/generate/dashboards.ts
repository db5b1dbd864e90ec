import type { DashboardOutline } from "./panels.js";

const LEDGER = 'ledger_namespace=~"$namespace",ledger=~"$ledger"';
const OPERATOR = 'job="tallystick-operator"';
const INTERVAL = "[$__rate_interval]";
export const SERVER_ERRORS = 'outcome=~"Unavailable|Timeout|Internal"';

const series = (name: string, ...matchers: string[]) => `${name}{${[LEDGER, ...matchers].join(",")}}`;
const node = (name: string, ...matchers: string[]) => series(`tallystick_${name}`, ...matchers);
const fact = (name: string, ...matchers: string[]) => series(`tallystick_operator_${name}`, ...matchers);
const operator = (name: string, ...matchers: string[]) => `${name}{${[OPERATOR, ...matchers].join(",")}}`;
const rate = (selector: string, by = "") => `sum by (${by}) (rate(${selector}${INTERVAL}))`;
const quantile = (q: number, buckets: string, by = "") =>
  `histogram_quantile(${q}, ${rate(buckets, by ? `le, ${by}` : "le")})`;

function latency(...matchers: string[]): Record<string, string> {
  const buckets = node("request_duration_seconds_bucket", ...matchers);
  return { median: quantile(0.5, buckets), "99th percentile": quantile(0.99, buckets) };
}

const overview: DashboardOutline = {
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

const consensus: DashboardOutline = {
  name: "consensus",
  title: "Consensus and storage",
  ledgersFrom: "tallystick_node_info",
  figures: [
    {
      title: "Groups without a leader",
      description: "Such a group takes no writes.",
      unit: "none",
      query: `sum(1 - max by (ledger_namespace, ledger, group) (${node("raft_is_leader")}))`,
      alarm: { from: 1 },
    },
    {
      title: "Quarantined vaults",
      description: "Replicas of vaults that diverged and are being rebuilt.",
      unit: "none",
      query: `sum(${node("quarantined_vaults")})`,
      alarm: { from: 1 },
    },
    {
      title: "Least free disk",
      description: "On the fullest volume.",
      unit: "percentunit",
      query: `min(${node("disk_free_bytes")} / ${node("disk_size_bytes")})`,
      alarm: { below: 0.15 },
    },
  ],
  rows: {
    Leadership: [
      {
        title: "Groups led",
        description: "How many groups each pod leads.",
        unit: "none",
        queries: { "{{pod}}": `sum by (pod) (${node("raft_is_leader")})` },
      },
      {
        title: "Leader changes",
        description: "Seen by each pod in five minutes.",
        unit: "none",
        queries: { "{{pod}}": `increase(${node("raft_leader_changes_total")}[5m])` },
      },
      {
        title: "Members",
        description: "Of each group.",
        unit: "none",
        queries: {
          "{{group}} voters": `max by (group) (${node("raft_voters")})`,
          "{{group}} learners": `max by (group) (${node("raft_learners")})`,
        },
      },
    ],
    Replication: [
      {
        title: "Proposals",
        description: "An entry may hold many writes.",
        unit: "ops",
        queries: { proposed: rate(node("raft_proposals_total")), refused: rate(node("raft_proposals_refused_total")) },
      },
      {
        title: "Entries waiting to be applied",
        description: "Committed, and not yet applied on the pod.",
        unit: "none",
        queries: { "{{pod}}": `max by (pod) (${node("raft_commit_index")} - ${node("raft_applied_index")})` },
      },
      {
        title: "Snapshots installed",
        description: "By each pod in five minutes.",
        unit: "none",
        queries: { "{{pod}}": `increase(${node("raft_snapshots_installed_total")}[5m])` },
      },
    ],
    Storage: [
      {
        title: "Log sync time",
        description: "The mean time to write and sync a batch. Every write waits for one.",
        unit: "s",
        queries: {
          "{{pod}}": `${rate(node("log_sync_seconds_total"), "pod")} / (${rate(node("log_syncs_total"), "pod")} > 0)`,
        },
      },
      {
        title: "Log writes",
        description: "Bytes appended to the Raft log.",
        unit: "Bps",
        queries: { "{{pod}}": rate(node("log_written_bytes_total"), "pod") },
      },
      {
        title: "Size on disk",
        description: "The log, and the shards' state.",
        unit: "bytes",
        queries: { "{{pod}} {{kind}}": node("storage_bytes") },
      },
    ],
  },
};

const residency: DashboardOutline = {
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

const operatorHealth: DashboardOutline = {
  name: "operator",
  title: "Operator",
  ledgersFrom: "tallystick_operator_condition",
  figures: [
    {
      title: "Leaders",
      description: "Exactly one operator should hold the lease.",
      unit: "none",
      query: `sum(${operator("tallystick_operator_leader")})`,
      alarm: { below: 1 },
    },
    {
      title: "Ledgers not ready",
      description: "Those that do not yet match their spec.",
      unit: "none",
      query: `sum(1 - ${fact("condition", 'condition="Ready"')})`,
      alarm: { from: 1 },
    },
    {
      title: "Ledgers not available",
      description: "Those with a group that has no quorum.",
      unit: "none",
      query: `sum(1 - ${fact("condition", 'condition="Available"')})`,
      alarm: { from: 1 },
    },
  ],
  rows: {
    Ledgers: [
      {
        title: "Members",
        description: "A learner that stays has not caught up.",
        unit: "none",
        queries: { "{{ledger}} {{region}} {{role}}": fact("members") },
      },
      {
        title: "Steps taken",
        description: "In five minutes, for all ledgers.",
        unit: "none",
        queries: { "{{step}}": `sum by (step) (increase(${operator("tallystick_operator_steps_total")}[5m]))` },
      },
    ],
    Controllers: [
      {
        title: "Reconciles",
        description: "By controller and result.",
        unit: "ops",
        queries: {
          "{{controller}} {{result}}": rate(operator("tallystick_operator_reconciles_total"), "controller, result"),
        },
      },
      {
        title: "Reconcile time",
        description: "The 99th percentile.",
        unit: "s",
        queries: {
          "{{controller}}": quantile(
            0.99,
            operator("tallystick_operator_reconcile_duration_seconds_bucket"),
            "controller",
          ),
        },
      },
      {
        title: "Queue depth",
        description: "Objects that wait for a worker.",
        unit: "none",
        queries: { "{{controller}}": operator("tallystick_operator_queue_depth") },
      },
    ],
    Kubernetes: [
      {
        title: "API writes",
        description: "None while every ledger is settled.",
        unit: "reqps",
        queries: { "{{kind}}": rate(operator("tallystick_operator_api_writes_total"), "kind") },
      },
      {
        title: "Watch errors",
        description: "Each is retried with backoff.",
        unit: "ops",
        queries: { errors: rate(operator("tallystick_operator_watch_errors_total")) },
      },
      {
        title: "Memory",
        description: "Resident memory.",
        unit: "bytes",
        queries: { "{{pod}}": operator("process_resident_memory_bytes") },
      },
    ],
  },
};

export const DASHBOARDS = [overview, consensus, residency, operatorHealth];
