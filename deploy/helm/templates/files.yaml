apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Release.Name }}-files
  labels:
    {{- include "itr.labels" . | nindent 4 }}
data:
  installation: {{ include "itr.installation" . | quote }}
  {{- (.Files.Glob "files/*.py").AsConfig | nindent 2 }}
  {{- range list "itr.jobs" "itr.schedules" }}
  {{- range include . $ | fromJson }}
  {{ .file }}: {{ join "\n---\n" .steps | quote }}
  {{- end }}
  {{- end }}
