{{- if ne .Values.mode "operator" }}
{{- range $job, $_ := .Values.jobs }}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ include "itr.jobName" (dict "root" $ "job" $job) }}
  labels:
    {{- include "itr.labels" $ | nindent 4 }}
spec:
  {{- include "itr.jobSpec" (dict "root" $ "file" (printf "job-%s.yaml" $job)) | nindent 2 }}
{{- end }}
{{- end }}
