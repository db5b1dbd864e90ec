import type { DashboardOutline } from "./panels.js";
import { fact, operator, quantile, rate } from "./queries.js";

export const operatorHealth: DashboardOutline = {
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
