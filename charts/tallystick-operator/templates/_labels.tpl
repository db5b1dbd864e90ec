{{- define "operator.name" -}}
{{- if contains "tallystick-operator" .Release.Name -}}
{{ .Release.Name }}
{{- else -}}
{{ printf "%s-operator" .Release.Name }}
{{- end -}}
{{- end -}}

{{- /* The NetworkPolicy of each ledger admits the operator by the first of these. */ -}}
{{- define "operator.selector" -}}
app.kubernetes.io/name: tallystick-operator
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "operator.labels" -}}
{{ include "operator.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}
