{{/*
The kinds of pod, for the chart's objects and the operator's. Each takes root and cluster, and
those of a job also take run.
*/}}

{{- define "itr.schedulerPod" -}}
{{- $pod := merge (dict "role" "scheduler") (omit . "run") -}}
{{ include "itr.podSettings" $pod }}
containers:
  - name: scheduler
    command: [python, /etc/itr/files/supervise.py]
    args: {{ include "itr.schedulerCommand" . }}
    ports:
      - {name: tcp-comm, containerPort: 8786}
      - {name: health, containerPort: 8787}
    {{- include "itr.probes" .root | nindent 4 }}
    {{- include "itr.containerSettings" $pod | nindent 4 }}
{{- end }}

{{- define "itr.workerPod" -}}
{{- $pod := merge (dict "role" "worker") (omit . "run") -}}
{{ include "itr.podSettings" $pod }}
containers:
  - name: worker
    command: [python, /etc/itr/files/supervise.py]
    args: {{ include "itr.workerCommand" . }}
    ports:
      - {name: health, containerPort: 8787}
    {{- include "itr.probes" .root | nindent 4 }}
    {{- include "itr.containerSettings" $pod | nindent 4 }}
{{- end }}

{{- define "itr.clientPod" -}}
{{- $pod := merge (dict "role" "client") . -}}
{{ include "itr.podSettings" $pod }}
restartPolicy: Never
initContainers:
  - name: wait-for-cluster
    command: {{ include "itr.waitCommand" . }}
    {{- include "itr.containerSettings" (omit $pod "run") | nindent 4 }}
containers:
  - name: job
    command: {{ include "itr.jobCommand" . }}
    {{- include "itr.containerSettings" $pod | nindent 4 }}
{{- end }}

{{/* A Job has one template, so each of its pods is a worker's. See files/own_cluster.py. */}}
{{- define "itr.ownClusterPod" -}}
{{- $pod := merge (dict "role" "worker") . -}}
{{ include "itr.podSettings" $pod }}
restartPolicy: Never
subdomain: {{ .root.Release.Name }}-runs
containers:
  - name: job
    command: [python, /etc/itr/files/own_cluster.py]
    args:
      {{- range list "scheduler" "worker" "wait" "job" }}
      - {{ include (printf "itr.%sCommand" .) $ | quote }}
      {{- end }}
    ports:
      - {name: health, containerPort: 8787}
    {{- include "itr.probes" .root | nindent 4 }}
    {{- include "itr.containerSettings" $pod | nindent 4 }}
{{- end }}

{{- define "itr.probes" -}}
startupProbe:
  httpGet: {path: /health, port: health}
  periodSeconds: 2
  failureThreshold: 90
readinessProbe:
  httpGet: {path: /health, port: health}
  timeoutSeconds: 10
  failureThreshold: 6
# As patient as Dask itself: a busy process can be slow to answer.
livenessProbe:
  httpGet: {path: /health, port: health}
  periodSeconds: 10
  timeoutSeconds: 10
  failureThreshold: {{ div (int .Values.timeoutSeconds) 10 }}
{{- end }}
