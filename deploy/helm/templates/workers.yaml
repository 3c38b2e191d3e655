{{- if eq .Values.mode "bundled" }}
{{- $labels := include "itr.componentLabels" (dict "root" . "component" "worker") }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ .Release.Name }}-worker
  labels:
    {{- $labels | nindent 4 }}
spec:
  replicas: {{ int .Values.worker.replicas }}
  # A job refuses a cluster whose workers differ in version.
  strategy: {type: Recreate}
  selector:
    matchLabels:
      {{- $labels | nindent 6 }}
  template:
    metadata:
      {{- include "itr.podMetadata" (dict "root" . "role" "worker" "component" "worker") | nindent 6 }}
    spec:
      {{- include "itr.workerPod" (dict "root" . "cluster" .Release.Name) | nindent 6 }}
{{- end }}
