{{/* The spec of a one-off Job and of a scheduled one. Takes root and file. */}}
{{- define "itr.jobSpec" -}}
backoffLimit: {{ int .root.Values.client.retries }}
activeDeadlineSeconds: {{ int .root.Values.client.deadlineSeconds }}
podFailurePolicy:
  rules:
    # Exit 2 means wrong input, which a retry cannot mend.
    - action: FailJob
      onExitCodes: {containerName: job, operator: In, values: [2]}
template:
  metadata:
    labels:
      {{- include "itr.componentLabels" (dict "root" .root "component" "job") | nindent 6 }}
  spec:
    {{- include "itr.clientPod" (dict "root" .root "cluster" .root.Release.Name "file" .file) | nindent 4 }}
{{- end }}
