apiVersion: stepwell.dev/v1alpha1
kind: Workflow
metadata:
  name: cart
spec:
  description: A shopping cart, from its first item to the payment.
  program: cart
---
apiVersion: stepwell.dev/v1alpha1
kind: WorkflowRun
metadata:
  name: cart-1
spec:
  workflow: cart
