{{- /* The API server evaluates these itself, so they hold while the operator is down. */}}
{{- $operator := printf "system:serviceaccount:%s:%s" .Release.Namespace (include "stepwell.fullname" .) }}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  {{- include "stepwell.globalMetadata" (list . ".state") | nindent 2 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [stepwell.dev]
        apiVersions: ["*"]
        resources: [workflowblobs, workflows/status, workflowruns/status, workflowsignals/status]
        operations: [CREATE, UPDATE]
  matchConditions:
    - name: not-trusted
      expression: {{ printf "!(request.userInfo.username in %s)" (prepend .Values.admission.trustedUsers $operator | toJson) | quote }}
  validations:
    # The garbage collector takes owners and finalizers off blobs. Its user name differs between clusters, so it is
    # known by what it does.
    - expression: >-
        request.resource.resource == 'workflowblobs' && request.operation == 'UPDATE'
        && object.spec == oldObject.spec
        && object.metadata.?labels == oldObject.metadata.?labels
        && object.metadata.?annotations == oldObject.metadata.?annotations
        && object.metadata.?finalizers.orValue([]).all(each, each in oldObject.metadata.?finalizers.orValue([]))
        && object.metadata.?ownerReferences.orValue([]).all(each, each in oldObject.metadata.?ownerReferences.orValue([]))
      reason: Forbidden
      message: only the Stepwell operator may write WorkflowBlobs and the status of Workflows, runs and signals
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  {{- include "stepwell.globalMetadata" (list . ".actors") | nindent 2 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [stepwell.dev]
        apiVersions: ["*"]
        resources: [workflowruns]
        operations: [CREATE, UPDATE]
  {{- with .Values.admission.trustedUsers }}
  matchConditions:
    - name: not-trusted
      expression: {{ printf "!(request.userInfo.username in %s)" (toJson .) | quote }}
  {{- end }}
  variables:
    - name: started
      expression: request.operation == 'CREATE'
    - name: stamp
      expression: string(object.metadata.generation) + ':' + request.userInfo.username
    - name: annotations
      expression: object.metadata.?annotations.orValue({})
    - name: oldAnnotations
      expression: "variables.started ? {} : oldObject.metadata.?annotations.orValue({})"
    - name: wasSuspended
      expression: "!variables.started && oldObject.spec.?suspend.orValue(false)"
    - name: suspended
      expression: "!variables.wasSuspended && object.spec.?suspend.orValue(false)"
    - name: resumed
      expression: variables.wasSuspended && !object.spec.?suspend.orValue(false)
    - name: cancelled
      expression: object.spec.?cancel.orValue(false) && (variables.started || !oldObject.spec.?cancel.orValue(false))
  validations:
    {{- range list "started" "suspended" "resumed" "cancelled" }}
    {{- $key := printf "stepwell.dev/%s-by" . }}
    - expression: >-
        !('{{ $key }}' in variables.annotations)
        || variables.annotations[?'{{ $key }}'] == variables.oldAnnotations[?'{{ $key }}']
        || (variables.{{ . }} && variables.annotations['{{ $key }}'] == variables.stamp)
      reason: Forbidden
      message: the annotation {{ $key }} records who {{ . }} the run, and Stepwell sets it; leave it out
    {{- end }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  {{- include "stepwell.globalMetadata" (list . ".senders") | nindent 2 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [stepwell.dev]
        apiVersions: ["*"]
        resources: [workflowsignals]
        operations: [CREATE, UPDATE]
  {{- with .Values.admission.trustedUsers }}
  matchConditions:
    - name: not-trusted
      expression: {{ printf "!(request.userInfo.username in %s)" (toJson .) | quote }}
  {{- end }}
  variables:
    # The CRD keeps the spec from changing later.
    - name: isNew
      expression: request.operation == 'CREATE'
    - name: stamp
      expression: object.metadata.?annotations[?'stepwell.dev/sent-by']
  validations:
    - expression: "!variables.isNew || !has(object.spec.actor) || object.spec.actor == request.userInfo.username"
      reason: Forbidden
      messageExpression: "'spec.actor must be your own user name, which is ' + request.userInfo.username"
    - expression: >-
        !variables.isNew || object.spec.?groups.orValue([]).all(each, each in request.userInfo.?groups.orValue([]))
      reason: Forbidden
      message: spec.groups may name only groups that you are in; `kubectl auth whoami` lists them
    - expression: >-
        !variables.stamp.hasValue() || (variables.isNew
        ? variables.stamp.value() == '1:' + request.userInfo.username
        : variables.stamp == oldObject.metadata.?annotations[?'stepwell.dev/sent-by'])
      reason: Forbidden
      message: the annotation stepwell.dev/sent-by records who sent the signal, and Stepwell sets it; leave it out
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  {{- include "stepwell.globalMetadata" (list . ".queries") | nindent 2 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [stepwell.dev]
        apiVersions: ["*"]
        resources: [workflowqueries]
        operations: [CREATE]
  validations:
    - expression: request.?dryRun.orValue(false)
      reason: Forbidden
      message: a WorkflowQuery is never stored; create it with --dry-run=server, and read spec.answer
    # The client looks for the first three words.
    - expression: has(object.spec.answer)
      message: no operator answered; check that one is running, and that the API server can reach its webhooks
{{- $policies := list ".state" ".actors" ".senders" ".queries" }}
{{- if gt (int .Values.shards) 1 }}
{{- $policies = append $policies ".buckets" }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  {{- include "stepwell.globalMetadata" (list . ".buckets") | nindent 2 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [stepwell.dev]
        apiVersions: ["*"]
        resources: [workflowruns]
        operations: [UPDATE]
  matchConditions:
    - name: not-trusted
      expression: {{ printf "!(request.userInfo.username in %s)" (prepend .Values.admission.trustedUsers $operator | toJson) | quote }}
  validations:
    {{- range list "bucket" "parent-bucket" }}
    - expression: object.metadata.?labels[?'stepwell.dev/{{ . }}'] == oldObject.metadata.?labels[?'stepwell.dev/{{ . }}']
      reason: Forbidden
      message: the label stepwell.dev/{{ . }} says which shard follows the run, and Stepwell sets it; leave it as it is
    {{- end }}
{{- end }}
{{- range $policies }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  {{- include "stepwell.globalMetadata" (list $ .) | nindent 2 }}
spec:
  policyName: {{ print (include "stepwell.globalName" $) . | quote }}
  validationActions: [Deny]
  matchResources:
    namespaceSelector:
      {{- include "stepwell.namespaceSelector" $ | nindent 6 }}
{{- end }}
