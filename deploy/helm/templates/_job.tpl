{{/* The spec of a one-off Job, a scheduled one and that of `helm test`. Takes root and run. */}}
{{- define "itr.jobSpec" -}}
{{- $client := .root.Values.client }}
{{- $pod := merge (dict "cluster" .root.Release.Name "ownCluster" (include "itr.ownCluster" .root)) . }}
{{- $retries := .run.isTest | default false | ternary 0 (int $client.retries) -}}
activeDeadlineSeconds: {{ int $client.deadlineSeconds }}
{{- if not (kindIs "invalid" $client.ttlSecondsAfterFinished) }}
ttlSecondsAfterFinished: {{ int $client.ttlSecondsAfterFinished }}
{{- end }}
podFailurePolicy:
  rules:
    # An eviction is no fault of the run.
    - action: Ignore
      onPodConditions: [{type: DisruptionTarget, status: "True"}]
    # Wrong input and a refused promotion, which a retry cannot mend.
    - action: FailJob
      onExitCodes: {containerName: job, operator: In, values: [2, 3]}
{{- if $pod.ownCluster }}
    # A worker that was told to stop.
    - action: Ignore
      onExitCodes: {containerName: job, operator: In, values: [75]}
completionMode: Indexed
completions: {{ add1 .root.Values.worker.replicas }}
parallelism: {{ add1 .root.Values.worker.replicas }}
successPolicy: {rules: [{succeededIndexes: "0"}]}
backoffLimitPerIndex: {{ $retries }}
maxFailedIndexes: 0
template:
  metadata:
    {{- include "itr.podMetadata" (dict "root" .root "role" "worker" "component" "job") | nindent 4 }}
  spec:
    {{- include "itr.ownClusterPod" $pod | nindent 4 }}
{{- else }}
backoffLimit: {{ $retries }}
template:
  metadata:
    {{- include "itr.podMetadata" (dict "root" .root "role" "client" "component" "job") | nindent 4 }}
  spec:
    {{- include "itr.clientPod" $pod | nindent 4 }}
{{- end }}
{{- end }}
