{{- if .Values.rbac.aggregate }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "stepwell.globalMetadata" (list . ".view") | nindent 2 }}
    rbac.authorization.k8s.io/aggregate-to-view: "true"
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  # Blobs hold the parts of a run that do not fit its status.
  - apiGroups: [stepwell.dev]
    resources: [workflows, workflowruns, workflowsignals, workflowblobs]
    verbs: [get, list, watch]
  # To read the mirror and ask programs' queries. The operator answers only about runs that the user may read.
  - apiGroups: [stepwell.dev]
    resources: [workflowqueries]
    verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "stepwell.globalMetadata" (list . ".edit") | nindent 2 }}
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  # Never blobs or /status: the operator acts on what they say.
  - apiGroups: [stepwell.dev]
    resources: [workflows, workflowruns, workflowsignals]
    verbs: [create, update, patch, delete, deletecollection]
  # To read the mirror and ask programs' queries. The operator answers only about runs that the user may read.
  - apiGroups: [stepwell.dev]
    resources: [workflowqueries]
    verbs: [create]
{{- end }}
---
# Bind it in a namespace, to people and systems that answer runs and must not change them.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "stepwell.globalMetadata" (list . "-approver") | nindent 2 }}
rules:
  - apiGroups: [stepwell.dev]
    resources: [workflowruns, workflowblobs]
    verbs: [get, list, watch]
  - apiGroups: [stepwell.dev]
    resources: [workflowsignals]
    verbs: [get, list, watch, create]
  # To read the mirror and ask programs' queries. The operator answers only about runs that the user may read.
  - apiGroups: [stepwell.dev]
    resources: [workflowqueries]
    verbs: [create]
---
# Bind it in a namespace, to the workers of its `external` steps.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "stepwell.globalMetadata" (list . "-worker") | nindent 2 }}
    {{- if .Values.rbac.aggregate }}
    # A namespace's admin can grant only what they hold.
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
    {{- end }}
rules:
  # No such object exists: the operator asks for these rights when a worker calls it.
  - apiGroups: [stepwell.dev]
    resources: [queues]
    verbs: [get, claim]
