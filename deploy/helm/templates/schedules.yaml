{{- range $run := include "itr.schedules" . | fromJson }}
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: {{ .name }}
  labels:
    {{- include "itr.labels" $ | nindent 4 }}
spec:
  schedule: {{ quote .schedule }}
  timeZone: {{ quote .timeZone }}
  {{- /* Left out when false, so that Helm does not contest it with `kubectl patch`. */}}
  {{- if .suspend }}
  suspend: true
  {{- end }}
  concurrencyPolicy: Forbid
  # A run that cannot start within an hour of its time is left for the next one.
  startingDeadlineSeconds: 3600
  failedJobsHistoryLimit: 3
  jobTemplate:
    metadata:
      labels:
        {{- include "itr.labels" $ | nindent 8 }}
    spec:
      {{- include "itr.jobSpec" (dict "root" $ "run" $run) | nindent 6 }}
{{- end }}
