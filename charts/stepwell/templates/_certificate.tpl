{{/* Each source has its own name, so that a switch never meets a Secret that the other one owns. */}}
{{- define "stepwell.webhookSecret" -}}
{{- $certificate := .Values.webhook.certificate -}}
{{- $suffix := ternary "webhook-issued" "webhook" (eq $certificate.source "cert-manager") -}}
{{- $certificate.secretName | default (printf "%s-%s" (include "stepwell.fullname" .) $suffix) -}}
{{- end -}}

{{/*
Decides what the Pods serve and what the API server trusts. Several files need the answer, and a new certificate is
random, so it is decided once and left in the root context, as `.certificate`:

  data, generation  The Secret that the source `helm` keeps.
  checksum          Of the authority that the Pods are to serve under. Empty for cert-manager.
  bundle            The webhooks' caBundle, in PEM.
  isStaged          The bundle has the authority of a certificate that no Pod serves yet.
  hasOld            The bundle has an authority that only Pods from before this upgrade need.
*/}}
{{- define "stepwell.decideCertificate" -}}
{{- if not .certificate -}}
{{- $source := .Values.webhook.certificate.source -}}
{{- $_ := set . "certificate" dict -}}

{{- $trusted := list -}}
{{- range $kind := list "MutatingWebhookConfiguration" "ValidatingWebhookConfiguration" -}}
{{- range (lookup "admissionregistration.k8s.io/v1" $kind "" (include "stepwell.globalName" $)).webhooks -}}
{{- $trusted = append $trusted (.clientConfig.caBundle | default "" | b64dec) -}}
{{- end -}}
{{- end -}}

{{- $authority := .Values.webhook.certificate.caBundle -}}
{{- $next := "" -}}
{{- if eq $source "helm" -}}
{{- include "stepwell.decideOwnSecret" (list . $trusted) -}}
{{- $authority = get .certificate.data "ca.crt" | b64dec -}}
{{- $next = get .certificate.data "next-ca.crt" | b64dec -}}
{{- end -}}
{{- $_ := set .certificate "checksum" (and $authority (sha256sum $authority)) -}}

{{- $bundle := print $authority $next -}}
{{- $old := list -}}
{{- range regexFindAll "(?s)-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----" (join "\n" $trusted) -1 | uniq -}}
{{- if not (contains . $bundle) }}{{ $old = append $old . }}{{ end -}}
{{- end -}}
{{- if and $old (include "stepwell.hasPodOfOldCertificate" .) -}}
{{- $bundle = printf "%s\n" (prepend $old (trim $bundle) | join "\n" | trim) -}}
{{- $_ := set .certificate "hasOld" true -}}
{{- end -}}
{{- $_ := set .certificate "bundle" $bundle -}}
{{- $_ := set .certificate "isStaged" (not (empty $next)) -}}
{{- end -}}
{{- end -}}

{{/*
A new generation is trusted by one upgrade and served by the next, so that each can be rolled back while Pods serve.
Takes the root context, and the bundles that the webhooks have now.
*/}}
{{- define "stepwell.decideOwnSecret" -}}
{{- $root := first . -}}
{{- $existing := lookup "v1" "Secret" $root.Release.Namespace (include "stepwell.webhookSecret" $root) -}}
{{- $notes := dig "metadata" "annotations" dict $existing -}}
{{- $data := $existing.data | default dict -}}
{{- $generation := get $notes "stepwell.dev/generation" | default "1" -}}
{{- $wanted := $root.Values.webhook.certificate.generation | default 1 | int | toString -}}
{{- if ne (get $notes "stepwell.dev/host") (include "stepwell.webhookHost" $root) -}}
{{- $data = include "stepwell.newCertificate" $root | fromJson -}}
{{- $generation = $wanted -}}
{{- else if hasKey $data "next-ca.crt" -}}
{{- /* An upgrade that failed may have written the Secret, and not the webhooks. */ -}}
{{- $isTrusted := true -}}
{{- range last . -}}
{{- $isTrusted = and $isTrusted (contains (get $data "next-ca.crt" | b64dec | trim) .) -}}
{{- end -}}
{{- if $isTrusted -}}
{{- $data = dict "ca.crt" (get $data "next-ca.crt") "tls.crt" (get $data "next-tls.crt") "tls.key" (get $data "next-tls.key") -}}
{{- end -}}
{{- else if ne $generation $wanted -}}
{{- range $key, $value := include "stepwell.newCertificate" $root | fromJson -}}
{{- $_ := set $data (print "next-" $key) $value -}}
{{- end -}}
{{- $generation = $wanted -}}
{{- end -}}
{{- $_ := set $root.certificate "data" $data -}}
{{- $_ := set $root.certificate "generation" $generation -}}
{{- end -}}

{{/* A Secret's data, as JSON. The authority's key is not kept, so it never signs another. */}}
{{- define "stepwell.newCertificate" -}}
{{- $host := list (include "stepwell.webhookHost" .) -}}
{{- $isAddress := include "stepwell.webhookHostIsAddress" . | empty | not -}}
{{- $signer := genCA "stepwell-webhook-ca" 3650 -}}
{{- $signed := genSignedCert "stepwell-webhook" (ternary $host list $isAddress) (ternary list $host $isAddress) 3650 $signer -}}
{{- dict "ca.crt" (b64enc $signer.Cert) "tls.crt" (b64enc $signed.Cert) "tls.key" (b64enc $signed.Key) | toJson -}}
{{- end -}}

{{/* Empty unless the webhooks' Service may lead to a Pod that was made for another Secret or authority. */}}
{{- define "stepwell.hasPodOfOldCertificate" -}}
{{- $selector := include "stepwell.operatorSelector" . | fromYaml -}}
{{- range (lookup "v1" "Pod" .Release.Namespace "").items -}}
{{- $labels := .metadata.labels | default dict -}}
{{- $isOperator := deepEqual $labels (merge (deepCopy $selector) $labels) -}}
{{- if and $isOperator (not .metadata.deletionTimestamp) (not (has .status.phase (list "Succeeded" "Failed"))) -}}
{{- if ne (dig "metadata" "annotations" "checksum/webhook-authority" "" .) $.certificate.checksum }}true{{ end -}}
{{- range .spec.volumes -}}
{{- if and (eq .name "webhook-certificate") (ne .secret.secretName (include "stepwell.webhookSecret" $)) }}true{{ end -}}
{{- end -}}
{{- end -}}
{{- end -}}
{{- end -}}
