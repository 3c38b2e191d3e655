{{/* A container's variables. Takes what the pods take, and role. */}}
{{- define "itr.env" -}}
- name: POD_IP
  valueFrom: {fieldRef: {fieldPath: status.podIP}}
{{- with .run }}
  {{- if or .schedule $.ownCluster }}
- name: ITR_RUN_JOB
  valueFrom: {fieldRef: {fieldPath: "metadata.labels['batch.kubernetes.io/job-name']"}}
  {{- end }}
- name: ITR_RUN_ID
  valueFrom: {fieldRef: {fieldPath: "metadata.labels['batch.kubernetes.io/controller-uid']"}}
  {{- if not .schedule }}
- name: ITR_RUN_LASTING_ID
  valueFrom: {configMapKeyRef: {name: {{ $.root.Release.Name }}-files, key: "id-{{ .name }}", optional: true}}
  {{- end }}
{{- end }}
{{- range $name, $value := mergeOverwrite (include "itr.environment" . | fromYaml) .root.Values.env }}
- name: {{ quote $name }}
  value: {{ quote $value }}
{{- end }}
{{- end }}

{{- define "itr.environment" -}}
{{- $own := get .root.Values .role -}}
{{- $timeout := int .root.Values.timeoutSeconds -}}
DASK_SCHEDULER_ADDRESS: {{ include "itr.schedulerAddress" . | quote }}
DASK_ITR__TIMEOUT: "{{ $timeout }}"
DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL: {{ $timeout }}s
DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP: {{ max 30 $timeout }}s
# Dask's web pages ask for no certificate, and the probes need only the first.
{{- range $server := list "scheduler" "worker" }}
  {{- $routes := list "distributed.http.health" }}
  {{- if ($.root.Values.metrics).enabled }}
    {{- $routes = append $routes (printf "distributed.http.%s.prometheus" $server) }}
  {{- end }}
  {{- if and ($.root.Values.dashboard).enabled (eq $server "scheduler") }}
    {{- $routes = concat $routes (list "distributed.http.scheduler.info" "distributed.http.statics") }}
  {{- end }}
DASK_DISTRIBUTED__{{ upper $server }}__HTTP__ROUTES: {{ toJson $routes | quote }}
{{- end }}
# The root file system is read-only.
HOME: /tmp
MPLCONFIGDIR: /tmp/matplotlib
DASK_TEMPORARY_DIRECTORY: /tmp
# These libraries would start a thread for each core of the node. Thousandths of a CPU count as 1.
OMP_NUM_THREADS: "{{ max 1 (int (coalesce $own.threads $own.cpu)) }}"
OPENBLAS_NUM_THREADS: "1"
# Hands freed memory back, or Dask would count it against the limit.
MALLOC_TRIM_THRESHOLD_: "65536"
{{- with ($own.scratch).sizeLimit }}
DASK_ITR__DISK_LIMIT: {{ quote . }}
{{- end }}
{{- with .run }}
ITR_RUN_NAME: {{ quote .name }}
ITR_RUN_OUTCOME_FILE: /dev/termination-log
  {{- if eq $.root.Values.mode "bundled" }}
ITR_RUN_OUTLIVES_CLUSTER: "1"
  {{- end }}
  {{- with .timeZone }}
TZ: {{ quote . }}
  {{- end }}
{{- end }}
{{- if .root.Values.tls.secret }}
DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /etc/itr/tls/ca.crt
{{- range list "SCHEDULER" "WORKER" "CLIENT" }}
DASK_DISTRIBUTED__COMM__TLS__{{ . }}__CERT: /etc/itr/tls/tls.crt
DASK_DISTRIBUTED__COMM__TLS__{{ . }}__KEY: /etc/itr/tls/tls.key
{{- end }}
{{- end }}
{{- end }}
