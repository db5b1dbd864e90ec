import { SERVER_ERRORS } from "./dashboards/queries.js";

const BY_LEDGER = "by (ledger_namespace, ledger)";
const LEDGER = "{{ $labels.ledger_namespace }}/{{ $labels.ledger }}";
const POD = "{{ $labels.ledger_namespace }}/{{ $labels.pod }}";

interface Alert {
  expr: string;
  for: string;
  severity: "critical" | "warning";
  summary: string;
}

const isFalse = (condition: string) =>
  `max ${BY_LEDGER} (tallystick_operator_condition{condition="${condition}"}) == 0`;
const calls = (matcher: string) => `sum ${BY_LEDGER} (rate(tallystick_requests_total{${matcher}}[5m]))`;

export const ALERTS: Record<string, Alert> = {
  TallystickNoLeader: {
    expr: "max by (ledger_namespace, ledger, group) (tallystick_raft_is_leader) == 0",
    for: "1m",
    severity: "critical",
    summary: `The group {{ $labels.group }} of ${LEDGER} has no leader.`,
  },
  TallystickUnavailable: {
    expr: isFalse("Available"),
    for: "5m",
    severity: "critical",
    summary: `${LEDGER} has a group without a quorum.`,
  },
  TallystickNodeDown: {
    expr: 'up{job="tallystick"} == 0 or tallystick_ready == 0',
    for: "10m",
    severity: "warning",
    summary: `${POD} is down or has not caught up.`,
  },
  TallystickCallsFailing: {
    expr: `${calls(SERVER_ERRORS)} / ${calls("")} > 0.05`,
    for: "5m",
    severity: "critical",
    summary: `${LEDGER} fails more than one call in twenty.`,
  },
  TallystickChecksSlow: {
    expr: 'histogram_quantile(0.99, sum by (ledger_namespace, ledger, le) (rate(tallystick_request_duration_seconds_bucket{method="Check"}[5m]))) > 0.25',
    for: "10m",
    severity: "warning",
    summary: `One check in a hundred takes ${LEDGER} over 250 ms.`,
  },
  TallystickLeaderFlapping: {
    expr: `max ${BY_LEDGER} (increase(tallystick_raft_leader_changes_total[15m]) / on (ledger_namespace, ledger, pod) count by (ledger_namespace, ledger, pod) (tallystick_raft_term)) > 6`,
    for: "5m",
    severity: "warning",
    summary: `The groups of ${LEDGER} keep changing leader.`,
  },
  TallystickDiskFilling: {
    expr: "tallystick_disk_free_bytes / tallystick_disk_size_bytes < 0.15",
    for: "5m",
    severity: "warning",
    summary: `The volume of ${POD} is over 85% full.`,
  },
  TallystickVaultQuarantined: {
    expr: "sum by (ledger_namespace, ledger, pod) (tallystick_quarantined_vaults) > 0",
    for: "1m",
    severity: "critical",
    summary: `${POD} has stopped serving a vault.`,
  },
  TallystickCertificateExpiring: {
    expr: "tallystick_certificate_expiry_timestamp_seconds - time() < 7 * 86400",
    for: "10m",
    severity: "warning",
    summary: `The certificate of ${POD} expires within a week.`,
  },
  TallystickResidencyViolated: {
    expr: isFalse("ResidencyCompliant"),
    for: "1m",
    severity: "critical",
    summary: `A pod of ${LEDGER} is on a node outside its Region.`,
  },
  TallystickBackupOverdue: {
    expr: `time() - max ${BY_LEDGER} (tallystick_operator_backup_due_timestamp_seconds) > 2 * 3600`,
    for: "5m",
    severity: "warning",
    summary: `A scheduled backup of ${LEDGER} is two hours late.`,
  },
  TallystickNotReady: {
    expr: isFalse("Ready"),
    for: "30m",
    severity: "warning",
    summary: `${LEDGER} has not matched its spec for half an hour.`,
  },
  TallystickOperatorDown: {
    expr: "absent(tallystick_operator_leader == 1)",
    for: "5m",
    severity: "warning",
    summary: "No Tallystick operator holds the lease.",
  },
};

/** A Prometheus rule file, which is also the spec of a PrometheusRule. */
export function alertRules(): object {
  const rules = Object.entries(ALERTS).map(([alert, { severity, summary, ...condition }]) => ({
    alert,
    ...condition,
    labels: { severity },
    annotations: { summary, runbook_url: `docs/runbook.md#${alert.toLowerCase()}` },
  }));
  return { groups: [{ name: "tallystick", rules }] };
}
