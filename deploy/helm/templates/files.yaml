apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Release.Name }}-files
  labels:
    {{- include "itr.labels" . | nindent 4 }}
data:
  wait_for_cluster.py: |
    {{- .Files.Get "files/wait_for_cluster.py" | trim | nindent 4 }}
  {{- range $job, $text := .Values.jobs }}
  job-{{ $job }}.yaml: {{ quote $text }}
  {{- end }}
  {{- with .Values.retrain.job }}
  retrain.yaml: {{ quote . }}
  {{- end }}
