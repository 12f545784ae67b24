apiVersion: v1
kind: Service
metadata:
  {{- include "stepwell.metadata" (list . "-metrics") | nindent 2 }}
    app.kubernetes.io/component: metrics
spec:
  selector:
    {{- include "stepwell.operatorSelector" . | nindent 4 }}
  ports:
    - {name: metrics, port: 8080, targetPort: metrics}
{{- if .Values.workers.enabled }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "stepwell.metadata" (list . "-workers") | nindent 2 }}
    app.kubernetes.io/component: workers
spec:
  # A standby passes calls on to the leader.
  selector:
    {{- include "stepwell.operatorSelector" . | nindent 4 }}
  ports:
    - {name: workers, port: {{ ternary 80 443 (empty .Values.workers.tls.secretName) }}, targetPort: workers}
{{- end }}
{{- if not .Values.webhook.url }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "stepwell.metadata" (list . "-webhook") | nindent 2 }}
    app.kubernetes.io/component: webhook
spec:
  selector:
    {{- include "stepwell.operatorSelector" . | nindent 4 }}
  ports:
    - {name: webhook, port: 443, targetPort: webhook}
{{- end }}
