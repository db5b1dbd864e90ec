{{- if .Values.podMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "operator.name" . }}
  namespace: {{ .Release.Namespace }}
  labels: {{ merge (include "operator.labels" . | fromYaml) .Values.podMonitor.labels | toJson }}
spec:
  selector:
    matchLabels: {{- include "operator.selector" . | nindent 6 }}
  podMetricsEndpoints:
    - port: http
      interval: {{ .Values.podMonitor.interval }}
      relabelings:
        - { targetLabel: job, replacement: tallystick-operator }
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "operator.name" . }}-ledgers
  namespace: {{ .Release.Namespace }}
  labels: {{ merge (include "operator.labels" . | fromYaml) .Values.podMonitor.labels | toJson }}
spec:
  namespaceSelector:
    {{- if .Values.watchNamespace }}
    matchNames: [{{ .Values.watchNamespace | quote }}]
    {{- else }}
    any: true
    {{- end }}
  selector:
    matchLabels:
      app.kubernetes.io/name: tallystick
      app.kubernetes.io/managed-by: tallystick-operator
  podMetricsEndpoints:
    - port: http
      scheme: https
      interval: {{ .Values.podMonitor.interval }}
      # Each ledger has a CA of its own, so one monitor cannot verify them all. A scrape sends no credentials.
      tlsConfig: { insecureSkipVerify: true }
      relabelings:
        - { targetLabel: job, replacement: tallystick }
        - { sourceLabels: [__meta_kubernetes_namespace], targetLabel: ledger_namespace }
        - { sourceLabels: [__meta_kubernetes_pod_label_tallystick_dev_cluster], targetLabel: ledger }
        - { sourceLabels: [__meta_kubernetes_pod_label_tallystick_dev_region], targetLabel: ledger_region }
{{- end }}
