{{/* The three kinds of pod, for the chart's objects and the operator's. Each takes root and cluster. */}}

{{- define "itr.schedulerPod" -}}
{{- $size := pick .root.Values.scheduler "cpu" "memory" -}}
{{ include "itr.podSettings" .root }}
containers:
  - name: scheduler
    command: [dask, scheduler]
    args:
      # XGBoost's tracker binds the address that the scheduler knows itself by.
      - --host=$(POD_IP)
      - --port=8786
      - --protocol={{ include "itr.protocol" .root }}
      - --no-dashboard
      - --dashboard-address=$(POD_IP):8787
    ports:
      - {name: tcp-comm, containerPort: 8786}
      - {name: health, containerPort: 8787}
    {{- include "itr.probes" .root | nindent 4 }}
    {{- include "itr.containerSettings" (merge $size .) | nindent 4 }}
{{- end }}

{{- define "itr.workerPod" -}}
{{- $size := dict "cpu" (int .root.Values.worker.threads) "memory" .root.Values.worker.memory -}}
{{ include "itr.podSettings" .root }}
containers:
  - name: worker
    command: [dask, worker]
    args:
      - --host=$(POD_IP)
      - --protocol={{ include "itr.protocol" .root }}
      - --nthreads={{ $size.cpu }}
      - --memory-limit={{ $size.memory }}
      # Kubernetes restarts a worker that ends.
      - --no-nanny
      - --no-dashboard
      - --dashboard-address=$(POD_IP):8787
    ports:
      - {name: health, containerPort: 8787}
    {{- include "itr.probes" .root | nindent 4 }}
    {{- include "itr.containerSettings" (merge $size .) | nindent 4 }}
{{- end }}

{{/* Also takes file, the name of the job file in the ConfigMap. */}}
{{- define "itr.clientPod" -}}
{{- $values := .root.Values -}}
{{- $settings := include "itr.containerSettings" (merge (pick $values.client "cpu" "memory") .) -}}
{{ include "itr.podSettings" .root }}
restartPolicy: Never
initContainers:
  - name: wait-for-cluster
    command: [python, /etc/itr/files/wait_for_cluster.py]
    args: ["{{ eq $values.mode "external" | ternary 1 (int $values.worker.replicas) }}"]
    {{- $settings | nindent 4 }}
containers:
  - name: job
    command: [itr, run, /etc/itr/files/{{ .file }}]
    {{- $settings | nindent 4 }}
{{- end }}
