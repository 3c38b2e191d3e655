{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ .Release.Name }}-dask
  labels:
    {{- include "itr.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels:
      {{- include "itr.labels" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    # Every TCP port, since XGBoost's tracker and workers choose theirs at random.
    - from:
        - podSelector:
            matchLabels:
              {{- include "itr.labels" . | nindent 14 }}
      ports:
        - {protocol: TCP}
    {{- with .Values.networkPolicy.allowFrom }}
    - from: {{ toJson . }}
      ports:
        - {protocol: TCP, port: 8786}
    {{- end }}
    {{- with .Values.networkPolicy.allowHttpFrom }}
    - from: {{ toJson . }}
      ports:
        - {protocol: TCP, port: 8787}
    {{- end }}
{{- end }}
