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

{{/*
Takes root and job. A Job cannot be edited, so its name ends in a hash of its file and its pod: an
upgrade that changes either runs it anew, and any other leaves it alone.
*/}}
{{- define "itr.jobName" -}}
{{- $pod := include "itr.clientPod" (dict "root" .root "cluster" .root.Release.Name "file" "") | fromYaml -}}
{{- $hash := print (toJson $pod) (get .root.Values.jobs .job) | sha256sum | trunc 8 -}}
{{ .root.Release.Name }}-{{ .job }}-{{ $hash }}
{{- end }}

{{/* Takes root and cluster. The operator names its Service in the same way as the chart does. */}}
{{- define "itr.schedulerAddress" -}}
{{- if eq .root.Values.mode "external" -}}
{{ .root.Values.scheduler.address }}
{{- else -}}
{{ include "itr.protocol" .root }}://{{ .cluster }}-scheduler:8786
{{- end -}}
{{- end }}

{{- define "itr.protocol" -}}
{{ if .Values.tls.secret }}tls{{ else }}tcp{{ end }}
{{- end }}
