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
