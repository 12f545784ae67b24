{{/* Leaves room for the longest suffix, and for the hash that a StatefulSet adds to it in a label. */}}
{{- define "stepwell.fullname" -}}
{{- $fromRelease := ternary .Release.Name (printf "stepwell-%s" .Release.Name) (hasPrefix "stepwell" .Release.Name) -}}
{{- .Values.fullnameOverride | default $fromRelease | replace "." "-" | trunc 43 | trimAll "-" -}}
{{- end -}}

{{/* For objects outside the release's namespace, which a release of the same name in another must not claim. */}}
{{- define "stepwell.globalName" -}}
{{ include "stepwell.fullname" . }}.{{ .Release.Namespace }}
{{- end -}}

{{- define "stepwell.selectorLabels" -}}
app.kubernetes.io/name: stepwell
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "stepwell.operatorSelector" -}}
{{ include "stepwell.selectorLabels" . }}
app.kubernetes.io/component: operator
{{- end -}}

{{/* Ends the names of a shard's Deployment and Lease. Takes the shard's number. */}}
{{- define "stepwell.shardSuffix" -}}
{{ if . }}-shard-{{ . }}{{ end }}
{{- end -}}

{{- define "stepwell.postgresSelector" -}}
{{ include "stepwell.selectorLabels" . }}
app.kubernetes.io/component: postgres
{{- end -}}

{{- define "stepwell.labels" -}}
{{ include "stepwell.selectorLabels" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service | quote }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" | quote }}
{{- with .Values.commonLabels }}
{{ toYaml . }}
{{- end }}
{{- end -}}

{{/* The metadata of an object in the release's namespace. Takes the root context and the suffix of the name. */}}
{{- define "stepwell.metadata" -}}
{{- $root := first . -}}
name: {{ print (include "stepwell.fullname" $root) (last .) | quote }}
namespace: {{ $root.Release.Namespace | quote }}
labels:
  {{- include "stepwell.labels" $root | nindent 2 }}
{{- end -}}

{{/* The same for an object elsewhere. */}}
{{- define "stepwell.globalMetadata" -}}
{{- $root := first . -}}
name: {{ print (include "stepwell.globalName" $root) (last .) | quote }}
labels:
  {{- include "stepwell.labels" $root | nindent 2 }}
{{- end -}}

{{- define "stepwell.subjects" -}}
subjects:
  - kind: ServiceAccount
    name: {{ include "stepwell.fullname" . | quote }}
    namespace: {{ .Release.Namespace | quote }}
{{- end -}}

{{- define "stepwell.namespaceSelector" -}}
{{- if .Values.namespaces -}}
matchExpressions:
  - {key: kubernetes.io/metadata.name, operator: In, values: {{ toJson .Values.namespaces }}}
{{- else -}}
{}
{{- end -}}
{{- end -}}

{{/* A duration in whole seconds, rounded up. */}}
{{- define "stepwell.seconds" -}}
{{- $units := dict "ms" 0.001 "s" 1 "m" 60 "h" 3600 "d" 86400 -}}
{{- $total := 0.0 -}}
{{- range regexFindAll "[0-9.]+[a-z]+" . -1 -}}
{{- $total = addf $total (mulf (regexFind "[0-9.]+" .) (get $units (regexFind "[a-z]+" .))) -}}
{{- end -}}
{{- ceil $total | int64 -}}
{{- end -}}

{{/* Empty unless Postgres is bundled. YAML reads an unquoted `off` as false, so the mode may be no string. */}}
{{- define "stepwell.hasBundledPostgres" -}}
{{- if eq (toString .Values.postgres.mode) "bundled" }}true{{ end -}}
{{- end -}}

{{- define "stepwell.postgresPasswordSecret" -}}
{{- .Values.postgres.bundled.passwordSecretName | default (printf "%s-postgres" (include "stepwell.fullname" .)) -}}
{{- end -}}

{{/* The name or address by which the API server calls the webhooks. */}}
{{- define "stepwell.webhookHost" -}}
{{- if .Values.webhook.url -}}
{{- (urlParse .Values.webhook.url).hostname -}}
{{- else -}}
{{- include "stepwell.fullname" . }}-webhook.{{ .Release.Namespace }}.svc
{{- end -}}
{{- end -}}

{{/* Empty unless that is an IP address. */}}
{{- define "stepwell.webhookHostIsAddress" -}}
{{- regexFind "^[0-9.]+$|:" (include "stepwell.webhookHost" .) -}}
{{- end -}}
