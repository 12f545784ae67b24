apiVersion: stepwell.dev/v1alpha1
kind: Workflow
metadata:
  name: restock
spec:
  description: Orders goods, and answers each order when they are on the shelf.
  program: restock
---
apiVersion: stepwell.dev/v1alpha1
kind: WorkflowRun
metadata:
  name: restock-1
spec:
  workflow: restock
