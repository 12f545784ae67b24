{{- $settings := .Values.monitoring.dashboard }}
{{- if $settings.enabled }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "stepwell.monitoringMetadata" (list . "-dashboard" $settings.labels) | nindent 2 }}
data:
  stepwell.json: |
    {{- .Files.Get "files/monitoring/dashboard.json" | trim | nindent 4 }}
{{- end }}
