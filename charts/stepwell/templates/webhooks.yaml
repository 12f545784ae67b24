{{- /* What the webhooks have in common. Takes the root context, the authority in base64, the webhook's name, and any
further parts of its path. */}}
{{- define "stepwell.webhook" -}}
{{- $root := index . 0 }}{{ $authority := index . 1 }}{{ $name := index . 2 }}{{ $path := slice . 2 | join "/" -}}
name: {{ $name }}.stepwell.dev
admissionReviewVersions: [v1]
sideEffects: None
clientConfig:
  {{- with $root.Values.webhook.url }}
  url: {{ printf "%s/%s" (trimSuffix "/" .) $path | quote }}
  {{- else }}
  service:
    name: {{ print (include "stepwell.fullname" $root) "-webhook" | quote }}
    namespace: {{ $root.Release.Namespace | quote }}
    path: /{{ $path }}
  {{- end }}
  {{- with $authority }}
  caBundle: {{ quote . }}
  {{- end }}
namespaceSelector:
  {{- include "stepwell.namespaceSelector" $root | nindent 2 }}
{{- end -}}

{{- define "stepwell.webhookMetadata" -}}
{{ include "stepwell.globalMetadata" (list . "") }}
{{- if eq .Values.webhook.certificate.source "cert-manager" }}
annotations:
  cert-manager.io/inject-ca-from: {{ printf "%s/%s-webhook" .Release.Namespace (include "stepwell.fullname" .) | quote }}
{{- end }}
{{- end -}}

{{- include "stepwell.decideCertificate" . }}
{{- $authority := b64enc .certificate.bundle }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  {{- include "stepwell.webhookMetadata" . | nindent 2 }}
webhooks:
  - {{ include "stepwell.webhook" (list . $authority "check-workflow") | indent 4 | trim }}
    # Only this check keeps an author from borrowing the operator's rights.
    failurePolicy: Fail
    timeoutSeconds: 30
    rules:
      - {apiGroups: [stepwell.dev], apiVersions: [v1alpha1], resources: [workflows], operations: [CREATE, UPDATE]}
    matchConditions:
      # Labels and the garbage collector's finalizers can change while the operator is down.
      - name: spec-is-new
        expression: request.operation == 'CREATE' || object.spec != oldObject.spec
  - {{ include "stepwell.webhook" (list . $authority "check-run") | indent 4 | trim }}
    # The operator checks a run again when it starts it.
    failurePolicy: Ignore
    timeoutSeconds: 5
    rules:
      - {apiGroups: [stepwell.dev], apiVersions: [v1alpha1], resources: [workflowruns], operations: [CREATE]}
    matchConditions:
      # stamp-run has checked a run that it gave a bucket, which saves this call.
      - name: not-yet-passed
        expression: "!object.metadata.?labels[?'stepwell.dev/bucket'].hasValue()"
{{- /* An upgrade keeps the key that is in use. */}}
{{- $key := randAlphaNum 64 | sha256sum }}
{{- range (lookup "admissionregistration.k8s.io/v1" "MutatingWebhookConfiguration" "" (include "stepwell.globalName" .)).webhooks }}
{{- if eq .name "answer-query.stepwell.dev" }}
{{- $key = .clientConfig.url | default (dig "service" "path" "" .clientConfig) | base }}
{{- end }}
{{- end }}
{{- $key = .Values.webhook.queryKey | default $key }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  {{- include "stepwell.webhookMetadata" . | nindent 2 }}
webhooks:
  - {{ include "stepwell.webhook" (list . $authority "stamp-run") | indent 4 | trim }}
    # Without it the actor is unknown, and a policy still refuses a false one.
    failurePolicy: Ignore
    timeoutSeconds: 5
    rules:
      - {apiGroups: [stepwell.dev], apiVersions: [v1alpha1], resources: [workflowruns], operations: [CREATE, UPDATE]}
    matchConditions:
      - name: someone-acts
        expression: >-
          request.operation == 'CREATE'
          || object.spec.?suspend.orValue(false) != oldObject.spec.?suspend.orValue(false)
          || object.spec.?cancel.orValue(false) != oldObject.spec.?cancel.orValue(false)
          || ['started', 'suspended', 'resumed', 'cancelled'].exists(deed,
          object.metadata.?annotations[?('stepwell.dev/' + deed + '-by')]
          != oldObject.metadata.?annotations[?('stepwell.dev/' + deed + '-by')])
  - {{ include "stepwell.webhook" (list . $authority "check-shape") | indent 4 | trim }}
    # It runs before the schema is checked, to list all mistakes at once. Without it, check-workflow still refuses them.
    failurePolicy: Ignore
    timeoutSeconds: 10
    rules:
      - {apiGroups: [stepwell.dev], apiVersions: [v1alpha1], resources: [workflows], operations: [CREATE, UPDATE]}
    matchConditions:
      - name: spec-is-new
        expression: request.operation == 'CREATE' || object.spec != oldObject.spec
  - {{ include "stepwell.webhook" (list . $authority "stamp-signal") | indent 4 | trim }}
    # A signal can be sent while the operator is down. Its sender is then known only by `spec.actor`.
    failurePolicy: Ignore
    timeoutSeconds: 5
    rules:
      - {apiGroups: [stepwell.dev], apiVersions: [v1alpha1], resources: [workflowsignals], operations: [CREATE]}
  - {{ include "stepwell.webhook" (list . $authority "answer-query" $key) | indent 4 | trim }}
    # The key in the path tells the operator that the API server is calling. With Fail, the error would show it to the
    # user. So a policy refuses a query that has no answer.
    failurePolicy: Ignore
    timeoutSeconds: 28
    rules:
      - {apiGroups: [stepwell.dev], apiVersions: [v1alpha1], resources: [workflowqueries], operations: [CREATE]}
