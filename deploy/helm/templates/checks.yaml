{{- /* Renders nothing. Refuses what values.schema.json cannot express, or could not explain. */}}

{{- $address := .Values.scheduler.address }}
{{- if ne (eq .Values.mode "external") (not (empty $address)) }}
  {{- fail "Set mode=external and scheduler.address together, or neither." }}
{{- end }}
{{- if and $address (not (hasPrefix (include "itr.protocol" .) $address)) }}
  {{- fail "A tls:// scheduler.address needs tls.secret, and a tcp:// one cannot use it." }}
{{- end }}
{{- if and $address (include "itr.servesHttp" .) }}
  {{- fail "With mode=external, the chart starts no cluster to have metrics or a dashboard." }}
{{- end }}

{{- /* A CronJob's name has at most 52 characters, and a DaskJob's 53. */}}
{{- if not (regexMatch "^[a-z][-a-z0-9]{0,43}$" .Release.Name) }}
  {{- fail "The release's name must start with a letter, hold no dot, and have at most 44 characters." }}
{{- end }}
{{- range $key, $run := include "itr.jobs" . | fromJson }}
  {{- if gt (len .name) 53 }}
    {{- fail (printf "The names of the release and of the job %s have over 43 characters together." $key) }}
  {{- end }}
  {{- if kindIs "map" (get $.Values.jobs $key) }}
    {{- include "itr.checkSteps" (dict "where" (printf "jobs.%s" $key) "run" $run) }}
  {{- end }}
{{- end }}

{{- if ne (empty .Values.retrain.schedule) (empty .Values.retrain.job) }}
  {{- fail "Set retrain.schedule and retrain.job together. To pause, set retrain.suspend." }}
{{- end }}
{{- if and .Values.retrain.schedule (.Values.schedules).retrain }}
  {{- fail "retrain and schedules.retrain would be the same CronJob. Keep one." }}
{{- end }}
{{- include "itr.checkTimeZone" (dict "root" . "where" "retrain" "zone" .Values.retrain.timeZone) }}
{{- /* The host name of a pod in an Indexed Job also holds its index. */}}
{{- $indexDigits := include "itr.ownCluster" . | empty | ternary 1 (len (toString .Values.worker.replicas)) }}
{{- range $key, $run := include "itr.schedules" . | fromJson }}
  {{- $where := .job | empty | ternary (printf "schedules.%s" $key) "retrain" }}
  {{- if gt (len .name) (sub 53 $indexDigits) }}
    {{- fail (printf "The names of the release and of %s have over %d characters together." $where (sub 52 $indexDigits)) }}
  {{- end }}
  {{- include "itr.checkCron" (dict "where" $where "schedule" .schedule) }}
  {{- include "itr.checkTimeZone" (dict "root" $ "where" $where "zone" .timeZone) }}
  {{- if not .job }}
    {{- include "itr.checkSteps" (dict "where" $where "run" $run) }}
  {{- end }}
{{- end }}

{{- range $name, $_ := .Values.env }}
  {{- if regexMatch "^(POD_IP|JOB_COMPLETION_INDEX|ITR_RUN_.*)$" $name }}
    {{- fail (printf "env.%s is set by the chart itself." $name) }}
  {{- end }}
{{- end }}
{{- include "itr.checkMountPath" (dict "where" "storage.mountPath" "path" .Values.storage.mountPath) }}
{{- with .Values.worker.scratch }}
  {{- if and .volume .sizeLimit }}
    {{- fail "Set worker.scratch.volume or worker.scratch.sizeLimit. A volume has its own size." }}
  {{- end }}
{{- end }}
{{- range $role := list "scheduler" "worker" "client" }}
  {{- include "itr.checkRole" (dict "root" $ "role" $role) }}
{{- end }}
