apiVersion: stepwell.dev/v1alpha1
kind: Workflow
metadata:
  name: counter
spec:
  description: Keeps one number for each name.
  program: counter
  input:
    name: {type: string}
  # One run for each name. A WorkflowSignal reaches it with `workflow: counter` and `key: NAME`.
  concurrency: {key: "{{ input.name }}", policy: Skip}
---
apiVersion: stepwell.dev/v1alpha1
kind: WorkflowRun
metadata:
  name: counter-1
spec:
  workflow: counter
  input: {name: visits}
