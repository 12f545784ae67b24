{{- define "stepwell.operatorRules" -}}
rules:
  # To check Workflows, pin their definitions and follow their triggers.
  - apiGroups: [stepwell.dev]
    resources: [workflows]
    verbs: [get, list, watch]
  # To follow runs, create them for triggers and parents, label and cancel them, and delete them when their retention ends.
  - apiGroups: [stepwell.dev]
    resources: [workflowruns]
    verbs: [get, list, watch, create, update, patch, delete]
  # To deliver signals, make their run their owner, and delete those that never found one.
  - apiGroups: [stepwell.dev]
    resources: [workflowsignals]
    verbs: [get, list, watch, patch, delete]
  # To store what it decided.
  - apiGroups: [stepwell.dev]
    resources: [workflows/status, workflowruns/status, workflowsignals/status]
    verbs: [update]
  # To keep definitions and large state outside the status, and to sweep them.
  - apiGroups: [stepwell.dev]
    resources: [workflowblobs]
    verbs: [get, list, create, delete]
  # To run and stop Job steps, and to see the ticks of CronJobs.
  - apiGroups: [batch]
    resources: [jobs]
    verbs: [get, list, watch, create, delete]
  # To complete a tick, which has no Pod to do so.
  - apiGroups: [batch]
    resources: [jobs/status]
    verbs: [update]
  # To keep one CronJob in step with each trigger.
  - apiGroups: [batch]
    resources: [cronjobs]
    verbs: [get, list, watch, create, update, delete]
  # To keep the slots of each concurrency key, and to start the replays of one run in turn.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get, list, create, update, delete]
  {{- if gt (int .Values.shards) 1 }}
  # To learn that another shard has freed a slot.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [watch]
  {{- end }}
  # To give a run its workspace, and pass it on to a replay.
  - apiGroups: [""]
    resources: [persistentvolumeclaims]
    verbs: [get, create, patch, delete]
  # To learn a Job step's result from its Pod.
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch]
  # To read outputs that are too long for a termination message, and the end of a failed step's log.
  - apiGroups: [""]
    resources: [pods/log]
    verbs: [get]
  # To report on runs, and to learn why a Pod was not made or does not start.
  - apiGroups: [""]
    resources: [events]
    verbs: [get, list, create, patch]
  # To ask whether a Workflow's author has the rights that the Workflow uses.
  - apiGroups: [authorization.k8s.io]
    resources: [localsubjectaccessreviews]
    verbs: [create]
  {{- if .Values.rbac.readSecrets }}
  # To send what is in the Secrets that actions name, such as the `secretHeaders` of `http` steps.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get]
  {{- end }}
{{- end -}}

{{- $fullname := include "stepwell.fullname" . }}
{{- $globalName := include "stepwell.globalName" . }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "stepwell.metadata" (list . "") | nindent 2 }}
  {{- with .Values.serviceAccount.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- range .Values.namespaces }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "stepwell.globalMetadata" (list $ "") | nindent 2 }}
  namespace: {{ quote . }}
{{ include "stepwell.operatorRules" $ }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "stepwell.globalMetadata" (list $ "") | nindent 2 }}
  namespace: {{ quote . }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ quote $globalName }}}
{{ include "stepwell.subjects" $ }}
{{- else }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "stepwell.globalMetadata" (list . "") | nindent 2 }}
{{ include "stepwell.operatorRules" . }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  {{- include "stepwell.globalMetadata" (list . "") | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ quote $globalName }}}
{{ include "stepwell.subjects" . }}
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "stepwell.globalMetadata" (list . ".reviews") | nindent 2 }}
rules:
  # To learn who a worker, or the caller of a query, is.
  - apiGroups: [authentication.k8s.io]
    resources: [tokenreviews]
    verbs: [create]
  # To ask whether it may work on a queue, or read a run.
  - apiGroups: [authorization.k8s.io]
    resources: [subjectaccessreviews]
    verbs: [create]
  # To learn which certificates the API server trusts, and the key by which it shows that a WorkflowQuery comes from it.
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations, validatingwebhookconfigurations]
    resourceNames: [{{ quote $globalName }}]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  {{- include "stepwell.globalMetadata" (list . ".reviews") | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ print $globalName ".reviews" | quote }}}
{{ include "stepwell.subjects" . }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "stepwell.metadata" (list . "-leader") | nindent 2 }}
rules:
  # To make the leader's Lease. RBAC cannot limit `create` to a name.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  # To take it, renew it and give it up.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames:
      {{- range until (int (.Values.shards | default 1)) }}
      - {{ print $fullname (include "stepwell.shardSuffix" .) | quote }}
      {{- end }}
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "stepwell.metadata" (list . "-leader") | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ print $fullname "-leader" | quote }}}
{{ include "stepwell.subjects" . }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "stepwell.globalMetadata" (list . ".api-servers") | nindent 2 }}
  namespace: default
rules:
  # To keep `http` steps from calling an API server by its own address.
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    resourceNames: [kubernetes]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "stepwell.globalMetadata" (list . ".api-servers") | nindent 2 }}
  namespace: default
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ print $globalName ".api-servers" | quote }}}
{{ include "stepwell.subjects" . }}
