{{- if eq .Values.webhook.certificate.source "helm" }}
{{- include "stepwell.decideCertificate" . }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "stepwell.metadata" (list . "-webhook") | nindent 2 }}
  annotations:
    # An upgrade makes a new certificate only if one of these changes.
    stepwell.dev/host: {{ include "stepwell.webhookHost" . | quote }}
    stepwell.dev/generation: {{ quote .certificate.generation }}
type: kubernetes.io/tls
data:
  {{- toYaml .certificate.data | nindent 2 }}
{{- end }}
