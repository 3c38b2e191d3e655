{{- if .Values.retrain.schedule }}
apiVersion: batch/v1
kind: CronJob
metadata:
  name: {{ .Release.Name }}-retrain
  labels:
    {{- include "itr.labels" . | nindent 4 }}
spec:
  schedule: {{ quote .Values.retrain.schedule }}
  timeZone: {{ quote .Values.retrain.timeZone }}
  suspend: {{ .Values.retrain.suspend }}
  concurrencyPolicy: Forbid
  # A run that cannot start within an hour of its time is left for the next one.
  startingDeadlineSeconds: 3600
  failedJobsHistoryLimit: 3
  jobTemplate:
    metadata:
      labels:
        {{- include "itr.labels" . | nindent 8 }}
    spec:
      {{- include "itr.jobSpec" (dict "root" . "file" "retrain.yaml") | nindent 6 }}
{{- end }}
