{{/*
What the roles have in common. Each takes root and role, which is scheduler, worker or client.
After `helm upgrade --reuse-values`, a value that the older chart lacked is missing here too.
*/}}

{{/* Also takes component. */}}
{{- define "itr.podMetadata" -}}
{{- $values := .root.Values }}
{{- $own := get $values .role }}
{{- $annotations := merge dict ($own.podAnnotations | default dict) ($values.podAnnotations | default dict) }}
{{- if and ($values.metrics).enabled (ne .role "client") }}
  {{- $_ := merge $annotations (dict "prometheus.io/scrape" "true" "prometheus.io/port" "8787") }}
{{- end -}}
labels:
  {{- include "itr.componentLabels" . | nindent 2 }}
  {{- with merge dict ($own.podLabels | default dict) ($values.podLabels | default dict) }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- with $annotations }}
annotations: {{ toJson . }}
{{- end }}
{{- end }}

{{/* What every pod has, besides its containers. */}}
{{- define "itr.podSettings" -}}
{{- $values := .root.Values }}
{{- $own := get $values .role -}}
automountServiceAccountToken: false
# Dask would read the variables of a Service called dask-scheduler as its own settings.
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
{{- with $values.serviceAccountName }}
serviceAccountName: {{ quote . }}
{{- end }}
{{- with $values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- range $key := list "nodeSelector" "affinity" "tolerations" "priorityClassName" }}
  {{- with get $own $key | default (get $values $key) }}
{{ $key }}: {{ toJson . }}
  {{- end }}
{{- end }}
volumes:
  {{- include "itr.volumes" . | nindent 2 }}
{{- end }}

{{- define "itr.volumes" -}}
{{- $values := .root.Values }}
{{- $own := get $values .role }}
{{- $scratch := $own.scratch | default dict }}
{{- $emptyDir := $scratch.sizeLimit | empty | ternary dict (pick $scratch "sizeLimit") -}}
- {{ merge (dict "name" "scratch") ($scratch.volume | default (dict "emptyDir" $emptyDir)) | toJson }}
- name: files
  configMap: {name: {{ .root.Release.Name }}-files}
{{- with $values.storage.claim }}
- name: data
  persistentVolumeClaim: {claimName: {{ quote . }}}
{{- end }}
{{- with $values.tls.secret }}
- name: tls
  secret: {secretName: {{ quote . }}, defaultMode: 288} # Octal 440.
{{- end }}
{{- range concat ($values.extraVolumes | default list) ($own.extraVolumes | default list) }}
- {{ toJson . }}
{{- end }}
{{- end }}

{{- define "itr.volumeMounts" -}}
{{- $values := .root.Values }}
{{- $own := get $values .role -}}
- {name: scratch, mountPath: /tmp}
- {name: files, mountPath: /etc/itr/files, readOnly: true}
{{- if $values.storage.claim }}
- {name: data, mountPath: {{ quote $values.storage.mountPath }}}
{{- end }}
{{- if $values.tls.secret }}
- {name: tls, mountPath: /etc/itr/tls, readOnly: true}
{{- end }}
{{- range concat ($values.extraVolumeMounts | default list) ($own.extraVolumeMounts | default list) }}
- {{ toJson . }}
{{- end }}
{{- end }}

{{/* What every container has. Also takes what the pods take. */}}
{{- define "itr.containerSettings" -}}
{{- $values := .root.Values -}}
image: {{ printf "%s:%s" $values.image.repository ($values.image.tag | default .root.Chart.AppVersion) | quote }}
imagePullPolicy: {{ $values.image.pullPolicy }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
terminationMessagePolicy: FallbackToLogsOnError
resources: {{ include "itr.resources" . }}
env:
  {{- include "itr.env" . | nindent 2 }}
{{- with $values.storage.credentialsSecret }}
envFrom:
  - secretRef: {name: {{ quote . }}}
{{- end }}
volumeMounts:
  {{- include "itr.volumeMounts" . | nindent 2 }}
{{- end }}
