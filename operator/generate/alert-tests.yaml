# For `promtool test rules`. Each alert is quiet first, and fires later.
rule_files: [../../charts/tallystick-operator/alerts.yaml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - series: tallystick_raft_is_leader{ledger_namespace="apps",ledger="ledger",pod="ledger-eu-0",group="directory"}
        values: 1x9 0x10
      - series: tallystick_raft_is_leader{ledger_namespace="apps",ledger="ledger",pod="ledger-eu-1",group="directory"}
        values: 0x20
    alert_rule_test:
      - { alertname: TallystickNoLeader, eval_time: 10m }
      - alertname: TallystickNoLeader
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical, ledger_namespace: apps, ledger: ledger, group: directory }
            exp_annotations:
              summary: The group directory of apps/ledger has no leader.
              runbook_url: docs/runbook.md#tallysticknoleader

  - interval: 1m
    input_series:
      - series: tallystick_operator_condition{ledger_namespace="apps",ledger="ledger",condition="Available"}
        values: 1x9 0x60
    alert_rule_test:
      - { alertname: TallystickUnavailable, eval_time: 14m }
      - alertname: TallystickUnavailable
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: critical, ledger_namespace: apps, ledger: ledger }
            exp_annotations:
              summary: apps/ledger has a group without a quorum.
              runbook_url: docs/runbook.md#tallystickunavailable

  - interval: 1m
    input_series:
      - series: up{ledger_namespace="apps",ledger="ledger",pod="ledger-eu-0",job="tallystick"}
        values: 1x9 0x20
    alert_rule_test:
      - { alertname: TallystickNodeDown, eval_time: 19m }
      - alertname: TallystickNodeDown
        eval_time: 21m
        exp_alerts:
          - exp_labels: { severity: warning, ledger_namespace: apps, ledger: ledger, pod: ledger-eu-0, job: tallystick }
            exp_annotations:
              summary: apps/ledger-eu-0 is down or has not caught up.
              runbook_url: docs/runbook.md#tallysticknodedown

  - interval: 1m
    input_series:
      - series: tallystick_requests_total{ledger_namespace="apps",ledger="ledger",pod="ledger-eu-0",outcome="ok"}
        values: 0+100x40
      - series: tallystick_requests_total{ledger_namespace="apps",ledger="ledger",pod="ledger-eu-0",outcome="Forbidden"}
        values: 0+100x40
      - series: tallystick_requests_total{ledger_namespace="apps",ledger="ledger",pod="ledger-eu-0",outcome="Timeout"}
        values: 0x19 0+50x20
    alert_rule_test:
      - { alertname: TallystickCallsFailing, eval_time: 19m }
      - alertname: TallystickCallsFailing
        eval_time: 35m
        exp_alerts:
          - exp_labels: { severity: critical, ledger_namespace: apps, ledger: ledger }
            exp_annotations:
              summary: apps/ledger fails more than one call in twenty.
              runbook_url: docs/runbook.md#tallystickcallsfailing

  - interval: 1m
    input_series:
      - series: tallystick_request_duration_seconds_bucket{ledger_namespace="apps",ledger="ledger",pod="ledger-eu-0",method="Check",le="0.25"}
        values: 0+100x19 2000+90x20
      - series: tallystick_request_duration_seconds_bucket{ledger_namespace="apps",ledger="ledger",pod="ledger-eu-0",method="Check",le="1"}
        values: 0+100x40
      - series: tallystick_request_duration_seconds_bucket{ledger_namespace="apps",ledger="ledger",pod="ledger-eu-0",method="Check",le="+Inf"}
        values: 0+100x40
    alert_rule_test:
      - { alertname: TallystickChecksSlow, eval_time: 19m }
      - alertname: TallystickChecksSlow
        eval_time: 38m
        exp_alerts:
          - exp_labels: { severity: warning, ledger_namespace: apps, ledger: ledger }
            exp_annotations:
              summary: One check in a hundred takes apps/ledger over 250 ms.
              runbook_url: docs/runbook.md#tallystickchecksslow

  - interval: 1m
    input_series:
      - series: tallystick_raft_leader_changes_total{ledger_namespace="apps",ledger="ledger",pod="ledger-eu-0"}
        values: 0x5 8x20 8+2x20
      - series: tallystick_raft_term{ledger_namespace="apps",ledger="ledger",pod="ledger-eu-0",group="directory"}
        values: 1x50
      - series: tallystick_raft_term{ledger_namespace="apps",ledger="ledger",pod="ledger-eu-0",group="shard"}
        values: 1x50
    alert_rule_test:
      - { alertname: TallystickLeaderFlapping, eval_time: 15m }
      - alertname: TallystickLeaderFlapping
        eval_time: 45m
        exp_alerts:
          - exp_labels: { severity: warning, ledger_namespace: apps, ledger: ledger }
            exp_annotations:
              summary: The groups of apps/ledger keep changing leader.
              runbook_url: docs/runbook.md#tallystickleaderflapping

  - interval: 1m
    input_series:
      - series: tallystick_disk_free_bytes{ledger_namespace="apps",ledger="ledger",pod="ledger-eu-0"}
        values: 20x9 10x10
      - series: tallystick_disk_size_bytes{ledger_namespace="apps",ledger="ledger",pod="ledger-eu-0"}
        values: 100x20
    alert_rule_test:
      - { alertname: TallystickDiskFilling, eval_time: 9m }
      - alertname: TallystickDiskFilling
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, ledger_namespace: apps, ledger: ledger, pod: ledger-eu-0 }
            exp_annotations:
              summary: The volume of apps/ledger-eu-0 is over 85% full.
              runbook_url: docs/runbook.md#tallystickdiskfilling

  - interval: 1m
    input_series:
      - series: tallystick_quarantined_vaults{ledger_namespace="apps",ledger="ledger",pod="ledger-eu-0",group="shard"}
        values: 0x9 1x10
    alert_rule_test:
      - { alertname: TallystickVaultQuarantined, eval_time: 9m }
      - alertname: TallystickVaultQuarantined
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical, ledger_namespace: apps, ledger: ledger, pod: ledger-eu-0 }
            exp_annotations:
              summary: apps/ledger-eu-0 has stopped serving a vault.
              runbook_url: docs/runbook.md#tallystickvaultquarantined

  - interval: 1m
    input_series:
      - series: tallystick_certificate_expiry_timestamp_seconds{ledger_namespace="apps",ledger="ledger",pod="ledger-eu-0"}
        values: 606000x40
    alert_rule_test:
      - { alertname: TallystickCertificateExpiring, eval_time: 19m }
      - alertname: TallystickCertificateExpiring
        eval_time: 35m
        exp_alerts:
          - exp_labels: { severity: warning, ledger_namespace: apps, ledger: ledger, pod: ledger-eu-0 }
            exp_annotations:
              summary: The certificate of apps/ledger-eu-0 expires within a week.
              runbook_url: docs/runbook.md#tallystickcertificateexpiring

  - interval: 1m
    input_series:
      - series: tallystick_operator_condition{ledger_namespace="apps",ledger="ledger",condition="ResidencyCompliant"}
        values: 1x9 0x60
    alert_rule_test:
      - { alertname: TallystickResidencyViolated, eval_time: 9m }
      - alertname: TallystickResidencyViolated
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical, ledger_namespace: apps, ledger: ledger }
            exp_annotations:
              summary: A pod of apps/ledger is on a node outside its Region.
              runbook_url: docs/runbook.md#tallystickresidencyviolated

  - interval: 1m
    input_series:
      - series: tallystick_operator_backup_due_timestamp_seconds{ledger_namespace="apps",ledger="ledger"}
        values: 600x150
    alert_rule_test:
      - { alertname: TallystickBackupOverdue, eval_time: 2h }
      - alertname: TallystickBackupOverdue
        eval_time: 140m
        exp_alerts:
          - exp_labels: { severity: warning, ledger_namespace: apps, ledger: ledger }
            exp_annotations:
              summary: A scheduled backup of apps/ledger is two hours late.
              runbook_url: docs/runbook.md#tallystickbackupoverdue

  - interval: 1m
    input_series:
      - series: tallystick_operator_condition{ledger_namespace="apps",ledger="ledger",condition="Ready"}
        values: 1x9 0x60
    alert_rule_test:
      - { alertname: TallystickNotReady, eval_time: 39m }
      - alertname: TallystickNotReady
        eval_time: 41m
        exp_alerts:
          - exp_labels: { severity: warning, ledger_namespace: apps, ledger: ledger }
            exp_annotations:
              summary: apps/ledger has not matched its spec for half an hour.
              runbook_url: docs/runbook.md#tallysticknotready

  - interval: 1m
    input_series:
      - series: tallystick_operator_leader{pod="leader"}
        values: 1x9 stale
      - series: tallystick_operator_leader{pod="standby"}
        values: 0x20
    alert_rule_test:
      - { alertname: TallystickOperatorDown, eval_time: 9m }
      - alertname: TallystickOperatorDown
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: No Tallystick operator holds the lease.
              runbook_url: docs/runbook.md#tallystickoperatordown
