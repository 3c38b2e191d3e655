apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Release.Name }}-files
  labels:
    {{- include "itr.labels" . | nindent 4 }}
data:
  {{- range include "itr.jobs" . | fromJson }}
  id-{{ .name }}: {{ include "itr.lastingId" (dict "root" $ "run" .) | quote }}
  {{- end }}
  {{- (.Files.Glob "files/*.py").AsConfig | nindent 2 }}
  {{- range list "itr.jobs" "itr.schedules" }}
  {{- range include . $ | fromJson }}
  {{ .file }}: {{ join "\n---\n" .steps | quote }}
  {{- end }}
  {{- end }}
