{{- if eq .Values.webhook.certificate.source "cert-manager" }}
{{- $fullname := include "stepwell.fullname" . }}
{{- $issuer := .Values.webhook.certificate.issuerRef }}
{{- if not $issuer }}
{{- $issuer = dict "kind" "Issuer" "name" (print $fullname "-ca") }}
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  {{- include "stepwell.metadata" (list . "-self-signed") | nindent 2 }}
spec:
  selfSigned: {}
---
# A long-lived authority, so that the API server trusts the old and the new certificate during a renewal.
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "stepwell.metadata" (list . "-ca") | nindent 2 }}
spec:
  isCA: true
  commonName: stepwell-webhook-ca
  duration: 87600h
  privateKey: {rotationPolicy: Never}
  secretName: {{ print $fullname "-ca" | quote }}
  issuerRef: {kind: Issuer, name: {{ print $fullname "-self-signed" | quote }}}
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  {{- include "stepwell.metadata" (list . "-ca") | nindent 2 }}
spec:
  ca:
    secretName: {{ print $fullname "-ca" | quote }}
{{- end }}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "stepwell.metadata" (list . "-webhook") | nindent 2 }}
spec:
  {{ if include "stepwell.webhookHostIsAddress" . }}ipAddresses{{ else }}dnsNames{{ end }}:
    - {{ include "stepwell.webhookHost" . | quote }}
  usages: [digital signature, key encipherment, server auth]
  secretName: {{ include "stepwell.webhookSecret" . | quote }}
  issuerRef:
    {{- toYaml $issuer | nindent 4 }}
{{- end }}
