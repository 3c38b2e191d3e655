{{- if ne .Values.mode "operator" }}
{{- range $key, $run := include "itr.jobs" . | fromJson }}
{{- $older := include "itr.jobOfOlderChart" (dict "root" $ "key" $key "run" $run) | fromYaml }}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ $older.name | default $run.name }}
  labels:
    {{- include "itr.labels" $ | nindent 4 }}
  {{- if $older }}
  annotations: {itr-dask/stands-for: {{ $run.name }}}
  {{- end }}
spec:
  {{- if $older }}
  {{- toYaml $older.spec | nindent 2 }}
  {{- else }}
  {{- include "itr.jobSpec" (dict "root" $ "run" $run) | nindent 2 }}
  {{- end }}
{{- end }}
{{- end }}
