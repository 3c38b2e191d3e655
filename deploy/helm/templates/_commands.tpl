{{/* What the pods run, each as a JSON list. They take root, and the job's also takes run. */}}

{{/* XGBoost's tracker binds the address that the scheduler knows itself by, hence --host. */}}
{{- define "itr.schedulerCommand" -}}
{{- $web := list "--no-dashboard" "--dashboard-address=$(POD_IP):8787" }}
{{- if (.root.Values.dashboard).enabled }}
  {{- /* On loopback too, which is where `kubectl port-forward` arrives. */}}
  {{- $web = list "--dashboard" "--dashboard-address=:8787" }}
{{- end }}
{{- $protocol := printf "--protocol=%s" (include "itr.protocol" .root) }}
{{- concat (list "dask" "scheduler" "--host=$(POD_IP)" "--port=8786" $protocol) $web | toJson }}
{{- end }}

{{- define "itr.workerCommand" -}}
{{- $resources := include "itr.resources" (dict "root" .root "role" "worker") | fromJson }}
{{- list "dask" "worker" "--host=$(POD_IP)" "--no-nanny" "--no-dashboard" "--dashboard-address=$(POD_IP):8787"
    (printf "--protocol=%s" (include "itr.protocol" .root))
    (printf "--nthreads=%d" (int .root.Values.worker.threads))
    (printf "--memory-limit=%s" $resources.limits.memory) | toJson }}
{{- end }}

{{- define "itr.waitCommand" -}}
{{- $workers := eq .root.Values.mode "external" | ternary 1 (int .root.Values.worker.replicas) }}
{{- list "python" "/etc/itr/files/wait_for_cluster.py" (toString $workers) | toJson }}
{{- end }}

{{- define "itr.jobCommand" -}}
{{- $command := list "itr" "run" (printf "/etc/itr/files/%s" .run.file) }}
{{- if .run.isTest }}
  {{- $command = list "python" "/etc/itr/files/check_cluster.py" }}
{{- else if .run.failOnRefusal }}
  {{- $command = append $command "--fail-on-refusal" }}
{{- end }}
{{- toJson $command }}
{{- end }}
