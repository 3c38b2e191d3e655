{{- /* Renders nothing. Refuses what values.schema.json cannot express, or could not explain. */}}

{{- $address := .Values.scheduler.address }}
{{- if ne (eq .Values.mode "external") (not (empty $address)) }}
  {{- fail "Set mode=external and scheduler.address together, or neither." }}
{{- end }}
{{- if and $address (not (hasPrefix (include "itr.protocol" .) $address)) }}
  {{- fail "A tls:// scheduler.address needs tls.secret, and a tcp:// one cannot use it." }}
{{- end }}

{{- if ne (empty .Values.retrain.schedule) (empty .Values.retrain.job) }}
  {{- fail "Set retrain.schedule and retrain.job together. To pause, set retrain.suspend." }}
{{- end }}
{{- with .Values.retrain.schedule }}
  {{- if eq $.Values.mode "operator" }}
    {{- fail "A DaskJob has no schedule. To retrain, use mode bundled or external." }}
  {{- end }}
  {{- range $position, $field := splitList " " . }}
    {{- $low := index (list 0 0 1 1 0) $position }}
    {{- $high := index (list 59 23 31 12 6) $position }}
    {{- range regexFindAll "[0-9]+" (regexReplaceAll "/[0-9]+" $field "") -1 }}
      {{- if or (lt (atoi .) $low) (gt (atoi .) $high) }}
        {{- fail (printf "In retrain.schedule, %s must be from %d to %d." . $low $high) }}
      {{- end }}
    {{- end }}
  {{- end }}
{{- end }}

{{- /* A CronJob's name has at most 52 characters, and a DaskJob's 53. */}}
{{- if not (regexMatch "^[a-z][-a-z0-9]{0,43}$" .Release.Name) }}
  {{- fail "The release's name must start with a letter, hold no dot, and have at most 44 characters." }}
{{- end }}
{{- range $job, $_ := .Values.jobs }}
  {{- if gt (len (include "itr.jobName" (dict "root" $ "job" $job))) 53 }}
    {{- fail (printf "The names of the release and of the job %s have over 43 characters together." $job) }}
  {{- end }}
{{- end }}
