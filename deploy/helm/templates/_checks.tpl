{{/* For checks.yaml. In each, where is the value to name in the message. */}}

{{- define "itr.checkCron" }}
{{- range $position, $field := splitList " " .schedule }}
  {{- $low := index (list 0 0 1 1 0) $position }}
  {{- $high := index (list 59 23 31 12 6) $position }}
  {{- range regexFindAll "[0-9]+" (regexReplaceAll "/[0-9]+" $field "") -1 }}
    {{- if or (lt (atoi .) $low) (gt (atoi .) $high) }}
      {{- fail (printf "In %s.schedule, %s must be from %d to %d." $.where . $low $high) }}
    {{- end }}
  {{- end }}
  {{- range regexFindAll "[0-9]+-[0-9]+" $field -1 }}
    {{- if gt (splitList "-" . | first | atoi) (splitList "-" . | last | atoi) }}
      {{- fail (printf "In %s.schedule, the range %s runs backward. Write two, with a comma." $.where .) }}
    {{- end }}
  {{- end }}
{{- end }}
{{- end }}

{{- define "itr.checkTimeZone" }}
{{- if not (has .zone (regexSplit "\\s+" (.root.Files.Get "files/time-zones.txt") -1)) }}
  {{- fail (printf "%s.timeZone: there is no time zone %s. Give one such as Europe/London." .where .zone) }}
{{- end }}
{{- end }}

{{- define "itr.checkSteps" }}
{{- range $index, $step := .run.steps }}
  {{- if not (contains "command" $step) }}
    {{- fail (printf "Step %d of %s names no command. Give a job file's text, and not its path." (add1 $index) $.where) }}
  {{- end }}
{{- end }}
{{- if and .run.failOnRefusal (not (contains "retrain" (join " " .run.steps))) }}
  {{- fail (printf "%s.failOnRefusal needs a step with the command retrain." .where) }}
{{- end }}
{{- end }}

{{- define "itr.checkMountPath" }}
{{- $taken := "^/(|tmp|etc|opt|usr|usr/local|(etc/itr|opt/itr|bin|lib|lib64|usr/(local/)?(bin|lib)|proc|sys)(/.*)?|dev)$" }}
{{- if or (regexMatch $taken (clean .path)) (contains ":" .path) }}
  {{- fail (printf "%s cannot be %s: the pods need that path, or it holds a colon." .where .path) }}
{{- end }}
{{- end }}

{{/* Takes root and role. */}}
{{- define "itr.checkRole" }}
{{- $values := .root.Values }}
{{- $own := get $values .role }}
{{- $resources := include "itr.resources" . | fromJson }}
{{- range $name, $request := $resources.requests }}
  {{- $limit := get $resources.limits $name | default $request }}
  {{- if gt (include "itr.amount" $request | float64) (include "itr.amount" $limit | float64) }}
    {{- fail (printf "%s.resources.requests.%s is %v, above the limit of %v." $.role $name $request $limit) }}
  {{- end }}
{{- end }}

{{- $volumes := list }}
{{- range include "itr.volumes" . | fromYamlArray }}
  {{- if has .name $volumes }}
    {{- fail (printf "In extraVolumes, the name %s is taken." .name) }}
  {{- end }}
  {{- $volumes = append $volumes .name }}
{{- end }}
{{- $paths := list }}
{{- range $index, $_ := include "itr.volumeMounts" . | fromYamlArray }}
  {{- if not (has .name $volumes) }}
    {{- fail (printf "extraVolumeMounts names %s, which is no volume of the %s." .name $.role) }}
  {{- else if has (clean .mountPath) $paths }}
    {{- fail (printf "In extraVolumeMounts, the path %s is taken." .mountPath) }}
  {{- end }}
  {{- $paths = append $paths (clean .mountPath) }}
{{- end }}
{{- range concat ($values.extraVolumeMounts | default list) ($own.extraVolumeMounts | default list) }}
  {{- include "itr.checkMountPath" (dict "where" "A path in extraVolumeMounts" "path" .mountPath) }}
{{- end }}

{{- range keys ($own.podLabels | default dict) ($values.podLabels | default dict) }}
  {{- if regexMatch "^app.kubernetes.io/(name|instance|component)$" . }}
    {{- fail (printf "In podLabels, %s is set by the chart itself." .) }}
  {{- end }}
{{- end }}
{{- $hasSchedule := or $values.schedules $values.retrain.schedule }}
{{- $isAlike := or (eq $values.mode "ephemeral") (and (eq $values.mode "operator") $hasSchedule) }}
{{- if and $isAlike (ne .role "worker") }}
  {{- range $key, $value := omit $own "cpu" "memory" "retries" "deadlineSeconds" "ttlSecondsAfterFinished" }}
    {{- if $value }}
      {{- fail (printf "In mode ephemeral, and for a schedule in mode operator, every pod is a worker's. Set worker.%s, and not %s.%s." $key $.role $key) }}
    {{- end }}
  {{- end }}
{{- end }}
{{- end }}
