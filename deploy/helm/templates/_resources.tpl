{{/* As JSON. Takes root and role, and ownCluster for a pod that may hold the scheduler and the job. */}}
{{- define "itr.resources" -}}
{{- $values := .root.Values }}
{{- $own := get $values .role }}
{{- $given := $own.resources | default dict }}
{{- $size := dict "cpu" (toString (coalesce $own.threads $own.cpu)) "memory" $own.memory }}
{{- $limits := merge dict ($given.limits | default dict) $size }}
{{- $requests := merge dict ($given.requests | default dict) (pick $limits "cpu" "memory") }}
{{- if .ownCluster }}
  {{- $both := addf (include "itr.amount" $values.scheduler.memory) (include "itr.amount" $values.client.memory) }}
  {{- if gt $both (include "itr.amount" $limits.memory | float64) }}
    {{- $_ := set $limits "memory" (printf "%dMi" (divf $both 1048576 | int)) }}
  {{- end }}
{{- end }}
{{- toJson (dict "requests" $requests "limits" $limits) }}
{{- end }}

{{/* A quantity such as 500m or 2Gi, as a number. */}}
{{- define "itr.amount" -}}
{{- $units := dict "" 1 "m" 1e-3 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 }}
{{- $unit := regexFind "[a-zA-Z]*$" (toString .) }}
{{- mulf (trimSuffix $unit (toString .)) (get $units $unit) }}
{{- end }}
