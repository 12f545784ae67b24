{{- $fullname := include "stepwell.fullname" . }}
{{- $preStopSeconds := 3 }}
{{- include "stepwell.decideCertificate" . }}
{{- range $shard := until (int (.Values.shards | default 1)) }}
{{- with $ }}
{{- /* A Deployment's selector cannot change, so the first shard's names no shard. */}}
{{- $selector := include "stepwell.operatorSelector" . | fromYaml }}
{{- $own := ternary (dict "stepwell.dev/shard" (toString $shard)) dict (gt (int .Values.shards) 1) }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "stepwell.metadata" (list . (include "stepwell.shardSuffix" $shard)) | nindent 2 }}
spec:
  replicas: {{ int .Values.replicas }}
  # The Service leads to a Pod only a moment after it is ready. `helm --wait` and a rolling update must wait for that.
  minReadySeconds: 3
  strategy:
    # No Workflow can be written while no replica is ready.
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels:
      {{- include "stepwell.operatorSelector" . | nindent 6 }}
      {{- if $shard }}
      {{- toYaml $own | nindent 6 }}
      {{- end }}
  template:
    metadata:
      {{- $labels := include "stepwell.labels" . | fromYaml }}
      labels:
        {{- merge $selector $own .Values.podLabels $labels | toYaml | nindent 8 }}
      {{- $annotations := deepCopy .Values.podAnnotations }}
      {{- with .Values.actions.files }}
      {{- /* The operator imports them once, so a change needs new Pods. */}}
      {{- $_ := set $annotations "checksum/actions" (toJson . | sha256sum) }}
      {{- end }}
      {{- with .certificate.checksum }}
      {{- /* New Pods are how a later upgrade knows that none serves under the old authority. */}}
      {{- $_ := set $annotations "checksum/webhook-authority" . }}
      {{- end }}
      {{- with $annotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ $fullname | quote }}
      # The links of the chart's own Services would be variables that begin with STEPWELL_, as the settings do.
      enableServiceLinks: false
      # The pause before SIGTERM, the actions' grace, and time for the last writes.
      terminationGracePeriodSeconds: {{ add $preStopSeconds (include "stepwell.seconds" .Values.operator.shutdownGrace) 15 }}
      securityContext:
        {{- toYaml .Values.podSecurityContext | nindent 8 }}
      {{- range $field := list "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- with get $.Values $field }}
      {{- dict $field . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      topologySpreadConstraints:
        {{- with .Values.topologySpreadConstraints }}
        {{- toYaml . | nindent 8 }}
        {{- else }}
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              {{- include "stepwell.operatorSelector" . | nindent 14 }}
        {{- end }}
      containers:
        - name: operator
          image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy | quote }}
          args:
            - operator
            {{- with .Values.operator }}
            {{- $host := ternary (printf "[%s]" .bindAddress) .bindAddress (contains ":" .bindAddress) }}
            - {{ printf "--listen=%s:8080" $host | quote }}
            - {{ printf "--webhook-listen=%s:9443" $host | quote }}
            - --webhook-certs=/etc/stepwell/webhook
            - {{ print "--webhook-configuration=" (include "stepwell.globalName" $) | quote }}
            {{- if $.Values.workers.enabled }}
            - {{ printf "--worker-listen=%s:8081" $host | quote }}
            {{- end }}
            {{- if $.Values.workers.tls.secretName }}
            - --worker-certs=/etc/stepwell/workers
            {{- end }}
            {{- with $.Values.workers.audience }}
            - {{ print "--worker-audience=" . | quote }}
            {{- end }}
            - {{ print "--lease-namespace=" $.Release.Namespace | quote }}
            - {{ print "--lease-name=" $fullname | quote }}
            {{- if $own }}
            - {{ print "--shards=" (int $.Values.shards) | quote }}
            - {{ print "--shard=" $shard | quote }}
            {{- end }}
            {{- range $.Values.namespaces }}
            - {{ print "--namespace=" . | quote }}
            {{- end }}
            {{- with .maxRunningJobs }}
            - {{ print "--max-running-jobs=" (int .) | quote }}
            {{- end }}
            - {{ print "--max-running-actions=" (int .maxRunningActions) | quote }}
            {{- with .jobTimeout }}
            - {{ print "--job-timeout=" . | quote }}
            {{- end }}
            - {{ print "--retention=" .retention | quote }}
            {{- with $.Values.postgres.retention }}
            - {{ print "--mirror-retention=" . | quote }}
            {{- end }}
            - {{ print "--recovery-budget=" (int .recoveryBudget) | quote }}
            - {{ print "--stall-after=" .stallAfter | quote }}
            - {{ print "--job-error-grace=" .jobErrorGrace | quote }}
            - {{ print "--job-pending-grace=" .jobPendingGrace | quote }}
            {{- /* Group 0 is a value too. */}}
            {{- if not (has .workspaceGroup (list nil "")) }}
            - {{ print "--workspace-group=" (ternary .workspaceGroup (int64 .workspaceGroup) (kindIs "string" .workspaceGroup)) | quote }}
            {{- end }}
            - {{ print "--shutdown-grace=" .shutdownGrace | quote }}
            {{- range .allowAddresses }}
            - {{ print "--allow-address=" . | quote }}
            {{- end }}
            {{- range .denyAddresses }}
            - {{ print "--deny-address=" . | quote }}
            {{- end }}
            {{- with .proxy }}
            - {{ print "--proxy=" . | quote }}
            {{- end }}
            {{- range .noProxy }}
            - {{ print "--no-proxy=" . | quote }}
            {{- end }}
            - {{ print "--log-level=" .logLevel | quote }}
            {{- end }}
            {{- with .Values.actions }}
            {{- range .modules }}
            - {{ print "--actions=" . | quote }}
            {{- end }}
            {{- range keys .files | sortAlpha }}
            - {{ print "--actions=/etc/stepwell/actions/" . | quote }}
            {{- end }}
            {{- range .existingConfigMap.keys }}
            - {{ print "--actions=/etc/stepwell/existing-actions/" . | quote }}
            {{- end }}
            {{- range .disabled }}
            - {{ print "--disable-action=" . | quote }}
            {{- end }}
            {{- end }}
          {{- if or .Values.postgres.external.secretName (include "stepwell.hasBundledPostgres" .) .Values.extraEnv }}
          env:
            {{- if include "stepwell.hasBundledPostgres" . }}
            - name: STEPWELL_DATABASE_URL
              value: {{ printf "postgresql://stepwell@%s-postgres.%s.svc:5432/stepwell" $fullname .Release.Namespace | quote }}
            # Apart from the URL, where it would need percent-encoding.
            - name: PGPASSWORD
              valueFrom:
                secretKeyRef:
                  name: {{ include "stepwell.postgresPasswordSecret" . | quote }}
                  key: password
            {{- else if .Values.postgres.external.secretName }}
            - name: STEPWELL_DATABASE_URL
              valueFrom:
                secretKeyRef:
                  name: {{ .Values.postgres.external.secretName | quote }}
                  key: {{ .Values.postgres.external.secretKey | quote }}
            {{- end }}
            {{- with .Values.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- end }}
          ports:
            - {name: metrics, containerPort: 8080}
            - {name: webhook, containerPort: 9443}
            {{- if .Values.workers.enabled }}
            - {name: workers, containerPort: 8081}
            {{- end }}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 90
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 5
          lifecycle:
            # The API server goes on calling a Pod's webhooks until it learns that the Pod is going.
            preStop:
              sleep: {seconds: {{ $preStopSeconds }}}
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
          volumeMounts:
            - {name: webhook-certificate, mountPath: /etc/stepwell/webhook, readOnly: true}
            - {name: tmp, mountPath: /tmp}
            {{- if .Values.workers.tls.secretName }}
            - {name: workers-certificate, mountPath: /etc/stepwell/workers, readOnly: true}
            {{- end }}
            {{- if .Values.actions.files }}
            - {name: actions, mountPath: /etc/stepwell/actions, readOnly: true}
            {{- end }}
            {{- if .Values.actions.existingConfigMap.name }}
            - {name: existing-actions, mountPath: /etc/stepwell/existing-actions, readOnly: true}
            {{- end }}
            {{- with .Values.extraVolumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
      volumes:
        - name: webhook-certificate
          secret:
            secretName: {{ include "stepwell.webhookSecret" . | quote }}
        - name: tmp
          emptyDir: {sizeLimit: 64Mi}
        {{- with .Values.workers.tls.secretName }}
        - name: workers-certificate
          secret: {secretName: {{ quote . }}}
        {{- end }}
        {{- if .Values.actions.files }}
        - name: actions
          configMap: {name: {{ print $fullname "-actions" | quote }}}
        {{- end }}
        {{- with .Values.actions.existingConfigMap.name }}
        - name: existing-actions
          configMap: {name: {{ quote . }}}
        {{- end }}
        {{- with .Values.extraVolumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
{{- end }}
{{- end }}
