{{- $spec := include "itr.jobSpec" (dict "root" . "run" (dict "isTest" true "name" "")) | fromYaml }}
{{- $hook := dict "helm.sh/hook" "test" "helm.sh/hook-delete-policy" "before-hook-creation" }}
{{- $metadata := dict "name" (printf "%s-test" .Release.Name) "annotations" $hook }}
{{- if include "itr.ownCluster" . }}
apiVersion: batch/v1
kind: Job
metadata: {{ merge $metadata (dict "labels" (include "itr.labels" . | fromYaml)) | toJson }}
# Helm leaves a hook behind, even when the release is uninstalled.
spec: {{ set $spec "ttlSecondsAfterFinished" 3600 | toJson }}
{{- else }}
# `helm test --logs` knows only of pods.
apiVersion: v1
kind: Pod
metadata: {{ merge $metadata $spec.template.metadata | toJson }}
spec: {{ toJson $spec.template.spec }}
{{- end }}
