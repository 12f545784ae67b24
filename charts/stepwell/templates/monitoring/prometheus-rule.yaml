{{- $settings := .Values.monitoring.prometheusRule }}
{{- if $settings.enabled }}
{{- $job := printf "job=%q" (include "stepwell.prometheusJob" .) }}
{{- $group := first (.Files.Get "files/monitoring/alerts.yaml" | replace `job="stepwell"` $job | fromYaml).groups }}
{{- $names := list }}
{{- $rules := list }}
{{- range $group.rules }}
  {{- $names = append $names .alert }}
  {{- if not (has .alert $settings.disabled) }}
    {{- /* Alertmanager routes by namespace, so an alert that is about no Workflow gets the operator's. */}}
    {{- if not (contains "by (job, namespace" .expr) }}
      {{- $_ := set .labels "namespace" $.Release.Namespace }}
    {{- end }}
    {{- if $settings.runbookUrl }}
      {{- $_ := set .annotations "runbook_url" (printf "%s#%s" $settings.runbookUrl (lower .alert)) }}
    {{- end }}
    {{- $rules = append $rules . }}
  {{- end }}
{{- end }}
{{- range $settings.disabled }}
  {{- if not (has . $names) }}
    {{- fail (printf "monitoring.prometheusRule.disabled: there is no alert %s. Choose from %s." . (join ", " $names)) }}
  {{- end }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "stepwell.monitoringMetadata" (list . "" $settings.labels) | nindent 2 }}
spec:
  groups:
    - name: {{ $group.name }}
      rules:
        {{- toYaml $rules | nindent 8 }}
{{- end }}
