apiVersion: stepwell.dev/v1alpha1
kind: Workflow
metadata:
  name: batch
spec:
  description: Checks links, a few at a time, and reports the broken ones.
  program: batch
  input:
    urls: {type: array, items: {type: string}}
    atOnce: {type: integer, minimum: 1, default: 2}
---
apiVersion: stepwell.dev/v1alpha1
kind: WorkflowRun
metadata:
  name: batch-1
spec:
  workflow: batch
  input:
    urls: [https://example.com/, https://example.org/, https://example.com/missing]
