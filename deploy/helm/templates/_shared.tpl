{{/* What every pod has, besides its containers. */}}
{{- define "itr.podSettings" -}}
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
{{- with .Values.serviceAccountName }}
serviceAccountName: {{ quote . }}
{{- end }}
{{- with .Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- with .Values.nodeSelector }}
nodeSelector: {{ toJson . }}
{{- end }}
{{- with .Values.tolerations }}
tolerations: {{ toJson . }}
{{- end }}
volumes:
  - name: scratch
    emptyDir: {}
  - name: files
    configMap: {name: {{ .Release.Name }}-files}
  {{- with .Values.storage.claim }}
  - name: data
    persistentVolumeClaim: {claimName: {{ quote . }}}
  {{- end }}
  {{- with .Values.tls.secret }}
  - name: tls
    secret: {secretName: {{ quote . }}, defaultMode: 288} # Octal 440.
  {{- end }}
{{- end }}

{{/* What every container has. Takes root, cluster, cpu and memory. */}}
{{- define "itr.containerSettings" -}}
{{- $values := .root.Values -}}
image: {{ printf "%s:%s" $values.image.repository ($values.image.tag | default .root.Chart.AppVersion) | quote }}
imagePullPolicy: {{ $values.image.pullPolicy }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
resources:
  requests: {cpu: {{ quote .cpu }}, memory: {{ .memory }}}
  limits: {cpu: {{ quote .cpu }}, memory: {{ .memory }}}
env:
  - name: POD_IP
    valueFrom:
      fieldRef: {fieldPath: status.podIP}
  {{- range $name, $value := mergeOverwrite (include "itr.environment" . | fromYaml) $values.env }}
  - name: {{ quote $name }}
    value: {{ quote $value }}
  {{- end }}
{{- with $values.storage.credentialsSecret }}
envFrom:
  - secretRef: {name: {{ quote . }}}
{{- end }}
volumeMounts:
  - {name: scratch, mountPath: /tmp}
  - {name: files, mountPath: /etc/itr/files, readOnly: true}
  {{- if $values.storage.claim }}
  - {name: data, mountPath: {{ quote $values.storage.mountPath }}}
  {{- end }}
  {{- if $values.tls.secret }}
  - {name: tls, mountPath: /etc/itr/tls, readOnly: true}
  {{- end }}
{{- end }}

{{/* Takes root, cluster and cpu. */}}
{{- define "itr.environment" -}}
{{- $timeout := int .root.Values.timeoutSeconds -}}
DASK_SCHEDULER_ADDRESS: {{ include "itr.schedulerAddress" . | quote }}
DASK_ITR__TIMEOUT: "{{ $timeout }}"
DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL: {{ $timeout }}s
# Dask's other web pages ask for no certificate, and the probes need only this one.
DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES: "['distributed.http.health']"
DASK_DISTRIBUTED__WORKER__HTTP__ROUTES: "['distributed.http.health']"
# The root file system is read-only.
HOME: /tmp
MPLCONFIGDIR: /tmp/matplotlib
DASK_TEMPORARY_DIRECTORY: /tmp
# These libraries would start a thread for each core of the node. Thousandths of a CPU count as 1.
OMP_NUM_THREADS: "{{ max 1 (int .cpu) }}"
OPENBLAS_NUM_THREADS: "1"
# Hands freed memory back, or Dask would count it against the limit.
MALLOC_TRIM_THRESHOLD_: "65536"
{{- if .root.Values.tls.secret }}
DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /etc/itr/tls/ca.crt
{{- range list "SCHEDULER" "WORKER" "CLIENT" }}
DASK_DISTRIBUTED__COMM__TLS__{{ . }}__CERT: /etc/itr/tls/tls.crt
DASK_DISTRIBUTED__COMM__TLS__{{ . }}__KEY: /etc/itr/tls/tls.key
{{- end }}
{{- end }}
{{- end }}

{{- define "itr.probes" -}}
startupProbe:
  httpGet: {path: /health, port: health}
  periodSeconds: 2
  failureThreshold: 90
readinessProbe:
  httpGet: {path: /health, port: health}
  timeoutSeconds: 10
  failureThreshold: 6
# As patient as Dask itself: a busy process can be slow to answer.
livenessProbe:
  httpGet: {path: /health, port: health}
  periodSeconds: 10
  timeoutSeconds: 10
  failureThreshold: {{ div (int .Values.timeoutSeconds) 10 }}
{{- end }}
