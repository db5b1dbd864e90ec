{{- if .Values.dashboards.enabled }}
{{- range $path, $_ := .Files.Glob "dashboards/*.json" }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "operator.name" $ }}-{{ base $path | trimSuffix ".json" }}
  namespace: {{ $.Release.Namespace }}
  labels: {{ merge (include "operator.labels" $ | fromYaml) $.Values.dashboards.labels | toJson }}
data:
  tallystick-{{ base $path }}: {{ $.Files.Get $path | quote }}
{{- end }}
{{- end }}
