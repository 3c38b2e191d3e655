{{- if eq .Values.mode "operator" }}
{{- range $run := include "itr.jobs" . | fromJson }}
{{- $name := $run.name }}
{{- $pod := dict "root" $ "cluster" $name "run" $run }}
---
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: {{ $name }}
  labels:
    {{- include "itr.labels" $ | nindent 4 }}
spec:
  job:
    metadata:
      {{- include "itr.podMetadata" (dict "root" $ "role" "client" "component" "job") | nindent 6 }}
    spec:
      activeDeadlineSeconds: {{ int $.Values.client.deadlineSeconds }}
      {{- include "itr.clientPod" $pod | nindent 6 }}
  cluster:
    spec:
      worker:
        metadata:
          {{- include "itr.podMetadata" (dict "root" $ "role" "worker" "component" "worker") | nindent 10 }}
        replicas: {{ int $.Values.worker.replicas }}
        spec:
          {{- include "itr.workerPod" $pod | nindent 10 }}
      scheduler:
        metadata:
          {{- include "itr.podMetadata" (dict "root" $ "role" "scheduler" "component" "scheduler") | nindent 10 }}
        spec:
          {{- include "itr.schedulerPod" $pod | nindent 10 }}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: {{ $name }}
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm}
{{- end }}
{{- end }}
