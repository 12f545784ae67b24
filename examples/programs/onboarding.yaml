apiVersion: stepwell.dev/v1alpha1
kind: Workflow
metadata:
  name: onboarding
spec:
  description: Opens an account and prints a badge, and closes the account unless the contract is signed.
  program: onboarding
  input:
    username: {type: string}
---
apiVersion: stepwell.dev/v1alpha1
kind: WorkflowRun
metadata:
  name: onboarding-1
spec:
  workflow: onboarding
  input: {username: ada}
