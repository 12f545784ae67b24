{{/* The `job` label of this release's metrics. With the namespace, so that two releases never share one. */}}
{{- define "stepwell.prometheusJob" -}}
{{ .Release.Namespace }}/{{ include "stepwell.fullname" . }}
{{- end -}}

{{/* Takes the root context, the suffix of the name, and the labels that the object's reader selects it by. */}}
{{- define "stepwell.monitoringMetadata" -}}
{{- $metadata := include "stepwell.metadata" (initial .) | fromYaml -}}
{{- range $key, $value := last . -}}
{{- $_ := set $metadata.labels $key (toString $value) -}}
{{- end -}}
{{- toYaml $metadata -}}
{{- end -}}
