{{/*
One-off jobs and schedules in one form, as JSON, by their names. A run has steps, the file that
holds them, and the name of its Job or CronJob.
*/}}

{{- define "itr.schedules" -}}
{{- $runs := dict }}
{{- range $key, $given := .Values.schedules }}
  {{- $_ := set $runs $key (merge (dict "file" (printf "schedule-%s.yaml" $key)) $given) }}
{{- end }}
{{- with .Values.retrain }}
  {{- if .schedule }}
    {{- $_ := set $runs "retrain" (merge (dict "file" "retrain.yaml" "steps" (list .job)) .) }}
  {{- end }}
{{- end }}
{{- range $key, $run := $runs }}
  {{- $_ := merge $run (dict "name" (printf "%s-%s" $.Release.Name $key) "timeZone" "Etc/UTC") }}
{{- end }}
{{- toJson $runs }}
{{- end }}

{{/*
A Job cannot be edited, so its name ends in a hash of its steps and its pods: an upgrade that
changes either runs it anew, and any other leaves it alone.
*/}}
{{- define "itr.jobs" -}}
{{- $runs := dict }}
{{- range $key, $given := .Values.jobs }}
  {{- $run := kindIs "string" $given | ternary (dict "steps" (list $given)) (deepCopy $given) }}
  {{- $_ := merge $run (dict "file" (printf "job-%s.yaml" $key) "name" "") }}
  {{- $spec := include "itr.jobSpec" (dict "root" $ "run" $run) | fromYaml }}
  {{- $fixed := omit $spec "backoffLimit" "activeDeadlineSeconds" "ttlSecondsAfterFinished" }}
  {{- if eq $.Values.mode "operator" }}
    {{- $fixed = include "itr.clientPod" (dict "root" $ "run" $run "cluster" "") | fromYaml }}
  {{- end }}
  {{- $hash := toJson (list $fixed $run.steps) | sha256sum | trunc 8 }}
  {{- $_ := set $runs $key (set $run "name" (printf "%s-%s-%s" $.Release.Name $key $hash)) }}
{{- end }}
{{- toJson $runs }}
{{- end }}

{{/*
Takes root and run. The id of a one-off job lasts while the job stays in the values, and a rollback
brings it back, so a Job that is made again knows its own record. Where Helm sees no cluster it is
empty, so that `helm template` gives the same text each time. Each Job is then a new run.
*/}}
{{- define "itr.lastingId" -}}
{{- $release := .root.Release }}
{{- $files := lookup "v1" "ConfigMap" $release.Namespace (printf "%s-files" $release.Name) }}
{{- if or $files (lookup "v1" "ConfigMap" $release.Namespace "kube-root-ca.crt") (lookup "v1" "Namespace" "" "kube-system") }}
  {{- dig "data" (printf "id-%s" .run.name) uuidv4 $files }}
{{- end }}
{{- end }}

{{/*
Takes root, key and run. Charts without run records named a Job by another hash. If that Job has
succeeded with the same file, this gives it as it is, so that an upgrade does not run it again.
*/}}
{{- define "itr.jobOfOlderChart" -}}
{{- $release := .root.Release }}
{{- $files := lookup "v1" "ConfigMap" $release.Namespace (printf "%s-files" $release.Name) }}
{{- $isOlder := not (hasKey ($files.data | default dict) "supervise.py") }}
{{- $isSame := and $isOlder (eq (dig "data" .run.file "" $files) (join "\n---\n" .run.steps)) }}
{{- $jobs := and $files (lookup "batch/v1" "Job" $release.Namespace "") }}
{{- $found := dict }}
{{- range $jobs.items }}
  {{- $isIts := regexMatch (printf "^%s-%s-[0-9a-f]{8}$" $release.Name $.key) .metadata.name }}
  {{- $standsFor := dig "metadata" "annotations" "itr-dask/stands-for" "" . }}
  {{- if and $isIts (not .metadata.ownerReferences) .status.succeeded (or $isSame (eq $standsFor $.run.name)) }}
    {{- $spec := pick .spec "backoffLimit" "activeDeadlineSeconds" "podFailurePolicy" "template" }}
    {{- $labels := include "itr.componentLabels" (dict "root" $.root "component" "job") | fromYaml }}
    {{- $_ := set $spec.template "metadata" (dict "labels" $labels) }}
    {{- $found = dict "name" .metadata.name "spec" $spec }}
  {{- end }}
{{- end }}
{{- toYaml $found }}
{{- end }}
