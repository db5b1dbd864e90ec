# The one image that runs both the operator and the ledger. Build it from the Dockerfile and push it to your registry.
image:
  repository: tallystick
  # By default, the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Standbys take over within 20 seconds. A ledger keeps serving while no operator runs.
replicaCount: 1

# The only namespace to manage. Empty for all.
watchNamespace: ""

resources:
  requests: { cpu: 50m, memory: 128Mi }
  limits: { memory: 512Mi }
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ""
podAnnotations: {}

# These two need the Prometheus Operator's CRDs.
podMonitor:
  enabled: false
  labels: {}
  interval: 30s
prometheusRule:
  enabled: false
  labels: {}
  # Where your people read docs/runbook.md. Each alert links to a section of it.
  runbookUrl: docs/runbook.md

# ConfigMaps for Grafana's dashboard sidecar.
dashboards:
  enabled: false
  labels: { grafana_dashboard: "1" }
