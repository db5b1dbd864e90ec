import type { DashboardOutline } from "./panels.js";
import { node, rate } from "./queries.js";

export const consensus: DashboardOutline = {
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
