{{- if include "itr.ownCluster" . }}
# Gives each pod of a run a name, by which its workers find their scheduler.
apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}-runs
  labels:
    {{- include "itr.labels" . | nindent 4 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "itr.componentLabels" (dict "root" . "component" "job") | nindent 4 }}
{{- end }}
