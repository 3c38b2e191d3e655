{{/* On every object and pod. They never change, since selectors and a Job's pod cannot. */}}
{{- define "itr.labels" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* Takes root and component. */}}
{{- define "itr.componentLabels" -}}
{{ include "itr.labels" .root }}
app.kubernetes.io/component: {{ .component }}
{{- end }}

{{/* Takes root and cluster. The operator names its Service in the same way as the chart does. */}}
{{- define "itr.schedulerAddress" -}}
{{- if eq .root.Values.mode "external" -}}
{{ .root.Values.scheduler.address }}
{{- else if .ownCluster -}}
{{ include "itr.protocol" .root }}://$(ITR_RUN_JOB)-0.{{ .root.Release.Name }}-runs:8786
{{- else -}}
{{ include "itr.protocol" .root }}://{{ .cluster }}-scheduler:8786
{{- end -}}
{{- end }}

{{- define "itr.protocol" -}}
{{ if .Values.tls.secret }}tls{{ else }}tcp{{ end }}
{{- end }}

{{/* Not empty if a Job brings its own scheduler and workers. */}}
{{- define "itr.ownCluster" -}}
{{ if has .Values.mode (list "ephemeral" "operator") }}yes{{ end }}
{{- end }}

{{/* Not empty if Dask's web port serves more than the probes. */}}
{{- define "itr.servesHttp" -}}
{{ if or (.Values.metrics).enabled (.Values.dashboard).enabled }}yes{{ end }}
{{- end }}
