apiVersion: stepwell.dev/v1alpha1
kind: Workflow
metadata:
  name: collector
spec:
  description: Gathers events, and writes them out in batches, at least once an hour.
  program: collector
  input:
    batchSize: {type: integer, minimum: 1, default: 100}
    flushed: {type: integer, default: 0, description: The count so far. Each history hands it to the next.}
---
apiVersion: stepwell.dev/v1alpha1
kind: WorkflowRun
metadata:
  name: collector-1
spec:
  workflow: collector
  input: {batchSize: 3}
