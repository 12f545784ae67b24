{{- if include "stepwell.hasBundledPostgres" . }}
{{- $bundled := .Values.postgres.bundled }}
{{- $secret := include "stepwell.postgresPasswordSecret" . }}
{{- if not $bundled.passwordSecretName }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "stepwell.metadata" (list . "-postgres") | nindent 2 }}
  annotations:
    # The volume outlives the release, and its database takes only the password that it was made with.
    helm.sh/resource-policy: keep
data:
  password: {{ lookup "v1" "Secret" .Release.Namespace $secret | dig "data" "password" (randAlphaNum 32 | b64enc) | quote }}
{{- end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "stepwell.metadata" (list . "-postgres") | nindent 2 }}
    app.kubernetes.io/component: postgres
spec:
  clusterIP: None
  selector:
    {{- include "stepwell.postgresSelector" . | nindent 4 }}
  ports:
    - {name: postgres, port: 5432, targetPort: postgres}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "stepwell.metadata" (list . "-postgres") | nindent 2 }}
spec:
  replicas: 1
  serviceName: {{ print (include "stepwell.fullname" .) "-postgres" | quote }}
  selector:
    matchLabels:
      {{- include "stepwell.postgresSelector" . | nindent 6 }}
  template:
    metadata:
      # With no version among them, an upgrade of Stepwell does not restart the database.
      labels:
        {{- merge (include "stepwell.postgresSelector" . | fromYaml) .Values.commonLabels | toYaml | nindent 8 }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        {{- toYaml $bundled.podSecurityContext | nindent 8 }}
      {{- with .Values.imagePullSecrets }}
      imagePullSecrets:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- range $field := list "nodeSelector" "tolerations" }}
      {{- with get $bundled $field }}
      {{- dict $field . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      containers:
        - name: postgres
          image: {{ quote $bundled.image }}
          env:
            - {name: POSTGRES_USER, value: stepwell}
            - {name: POSTGRES_DB, value: stepwell}
            - name: POSTGRES_PASSWORD
              valueFrom:
                secretKeyRef: {name: {{ quote $secret }}, key: password}
            # Postgres must own its folder, and the volume's root belongs to root.
            - {name: PGDATA, value: /var/lib/postgresql/data/pgdata}
          ports:
            - {name: postgres, containerPort: 5432}
          # Over TCP, since the server that sets up a new database listens only on a socket. There is no liveness
          # probe: it could only interrupt a recovery.
          readinessProbe:
            exec:
              command: [pg_isready, --host=127.0.0.1, --username=stepwell]
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            {{- toYaml $bundled.resources | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/postgresql/data}
            - {name: socket, mountPath: /var/run/postgresql}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: socket, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $bundled.storageClassName }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ quote $bundled.storage }}
{{- end }}
