{{- $settings := .Values.monitoring.serviceMonitor }}
{{- if $settings.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "stepwell.monitoringMetadata" (list . "" $settings.labels) | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "stepwell.selectorLabels" . | nindent 6 }}
      app.kubernetes.io/component: metrics
  endpoints:
    - port: metrics
      interval: {{ $settings.interval | quote }}
      # Keeps `namespace` the Workflow's, where Prometheus would put the operator's.
      honorLabels: true
      relabelings:
        - action: replace
          targetLabel: job
          replacement: {{ include "stepwell.prometheusJob" . | quote }}
{{- end }}
