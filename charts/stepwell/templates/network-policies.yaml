{{- /* A standby passes workers' calls on to the leader. */}}
{{- define "stepwell.replicasPeer" -}}
- podSelector:
    matchLabels:
      {{- include "stepwell.operatorSelector" . | nindent 6 }}
{{- end }}
{{- if .Values.networkPolicy.enabled }}
{{- $policy := .Values.networkPolicy }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "stepwell.metadata" (list . "") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "stepwell.operatorSelector" . | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    {{- range $port, $peers := dict "webhook" $policy.webhookFrom "metrics" $policy.metricsFrom }}
    - ports: [{port: {{ $port }}}]
      {{- with $peers }}
      from:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    {{- end }}
    {{- if .Values.workers.enabled }}
    - ports: [{port: workers}]
      {{- with $policy.workersFrom }}
      from:
        {{- include "stepwell.replicasPeer" $ | nindent 8 }}
        {{- toYaml . | nindent 8 }}
      {{- end }}
    {{- end }}
  egress:
    {{- $policy.egress | default (list dict) | toYaml | nindent 4 }}
    {{- if and .Values.workers.enabled $policy.egress }}
    - ports: [{port: workers}]
      to:
        {{- include "stepwell.replicasPeer" . | nindent 8 }}
    {{- end }}
{{- if include "stepwell.hasBundledPostgres" . }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "stepwell.metadata" (list . "-postgres") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "stepwell.postgresSelector" . | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{port: postgres}]
      from:
        - podSelector:
            matchLabels:
              {{- include "stepwell.operatorSelector" . | nindent 14 }}
        {{- with $policy.postgresFrom }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
{{- end }}
{{- end }}
