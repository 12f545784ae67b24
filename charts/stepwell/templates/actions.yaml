{{- with .Values.actions.files }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "stepwell.metadata" (list $ "-actions") | nindent 2 }}
data:
  {{- range $name, $source := . }}
  {{ quote $name }}: {{ toJson $source }}
  {{- end }}
{{- end }}
