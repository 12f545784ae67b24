# A step that outside workers do. README.md has one of them die, and another finish it.
apiVersion: stepwell.dev/v1alpha1
kind: Workflow
metadata:
  name: publish-video
spec:
  input:
    video: {type: string}
  steps:
    - name: transcode
      external: {queue: transcode, claimTimeout: 3s}
      with: {name: "{{ input.video }}", seconds: 4}
      timeout: 1h
  output:
    file: "{{ steps.transcode.output.file }}"
---
apiVersion: stepwell.dev/v1alpha1
kind: WorkflowRun
metadata:
  name: publish-intro
spec:
  workflow: publish-video
  input: {video: intro}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: transcoder
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: transcoder
rules:
  - apiGroups: [stepwell.dev]
    resources: [queues]
    resourceNames: [transcode]
    verbs: [get, claim]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: transcoder
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: transcoder}
subjects:
  - {kind: ServiceAccount, name: transcoder}
