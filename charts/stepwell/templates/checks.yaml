{{- /* Refuses values that make sense only together. The schema could too, but would not say what to do. */}}
{{- $certificate := .Values.webhook.certificate }}
{{- $isOwn := eq $certificate.source "secret" }}
{{- if or (eq $isOwn (empty $certificate.secretName)) (eq $isOwn (empty $certificate.caBundle)) }}
{{- fail "webhook.certificate: set source=secret, secretName and caBundle together, or none of them" }}
{{- end }}
{{- if and $certificate.issuerRef (ne $certificate.source "cert-manager") }}
{{- fail "webhook.certificate.issuerRef needs webhook.certificate.source=cert-manager" }}
{{- end }}
{{- if and (gt (int $certificate.generation) 1) (ne $certificate.source "helm") }}
{{- fail "webhook.certificate.generation needs webhook.certificate.source=helm; set it to 1" }}
{{- end }}
{{- if eq (eq (toString .Values.postgres.mode) "external") (empty .Values.postgres.external.secretName) }}
{{- fail "postgres: set mode=external and external.secretName together, or neither" }}
{{- end }}
{{- if and .Values.postgres.bundled.passwordSecretName (not (include "stepwell.hasBundledPostgres" .)) }}
{{- fail "postgres.bundled.passwordSecretName needs postgres.mode=bundled" }}
{{- end }}
{{- if and .Values.postgres.retention (not (has (toString .Values.postgres.mode) (list "bundled" "external"))) }}
{{- fail "postgres.retention needs postgres.mode=bundled or external" }}
{{- end }}
{{- with .Values.workers }}
{{- if and (not .enabled) (or .audience .tls.secretName $.Values.networkPolicy.workersFrom) }}
{{- fail "workers.audience, workers.tls and networkPolicy.workersFrom need workers.enabled=true" }}
{{- end }}
{{- end }}
{{- with .Values.networkPolicy }}
{{- if and (not .enabled) (or .webhookFrom .metricsFrom .workersFrom .postgresFrom .egress) }}
{{- fail "networkPolicy: its peers and rules need networkPolicy.enabled=true" }}
{{- end }}
{{- end }}
{{- with .Values.actions.existingConfigMap }}
{{- if ne (empty .name) (empty .keys) }}
{{- fail "actions.existingConfigMap: set name and keys together, or neither" }}
{{- end }}
{{- end }}
{{- range $cap := list "maxRunningJobs" "maxRunningActions" }}
{{- with get $.Values.operator $cap }}
{{- if lt (int .) (int $.Values.shards) }}
{{- fail (printf "operator.%s is divided among the shards, and leaves one with none; give at least %d" $cap (int $.Values.shards)) }}
{{- end }}
{{- end }}
{{- end }}
