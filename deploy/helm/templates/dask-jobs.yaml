{{- if eq .Values.mode "operator" }}
{{- range $job, $_ := .Values.jobs }}
{{- $name := include "itr.jobName" (dict "root" $ "job" $job) }}
{{- $pod := dict "root" $ "cluster" $name "file" (printf "job-%s.yaml" $job) }}
---
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: {{ $name }}
  # The operator copies these to every pod, which puts them under the NetworkPolicy.
  labels:
    {{- include "itr.labels" $ | nindent 4 }}
spec:
  job:
    spec:
      activeDeadlineSeconds: {{ int $.Values.client.deadlineSeconds }}
      {{- include "itr.clientPod" $pod | nindent 6 }}
  cluster:
    spec:
      worker:
        replicas: {{ int $.Values.worker.replicas }}
        spec:
          {{- include "itr.workerPod" $pod | nindent 10 }}
      scheduler:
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
