{{- if eq .Values.mode "bundled" }}
{{- $labels := include "itr.componentLabels" (dict "root" . "component" "scheduler") }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ .Release.Name }}-scheduler
  labels:
    {{- $labels | nindent 4 }}
spec:
  replicas: 1
  # Two schedulers behind one Service would split the workers between them.
  strategy: {type: Recreate}
  selector:
    matchLabels:
      {{- $labels | nindent 6 }}
  template:
    metadata:
      {{- include "itr.podMetadata" (dict "root" . "role" "scheduler" "component" "scheduler") | nindent 6 }}
    spec:
      {{- include "itr.schedulerPod" (dict "root" . "cluster" .Release.Name) | nindent 6 }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}-scheduler
  labels:
    {{- $labels | nindent 4 }}
spec:
  type: ClusterIP
  selector:
    {{- $labels | nindent 4 }}
  ports:
    - {name: tcp-comm, port: 8786, targetPort: tcp-comm}
    {{- if include "itr.servesHttp" . }}
    - {name: http, port: 8787, targetPort: health}
    {{- end }}
{{- end }}
