# A trigger starts a run each night. Run the slots of some past days too:
#   stepwell backfill nightly --from 2025-03-29 --to 2025-03-31
apiVersion: stepwell.dev/v1alpha1
kind: Workflow
metadata:
  name: nightly
spec:
  description: Reports on the time since its last slot.
  input:
    since: {type: string, default: the beginning}
  triggers:
    - name: report
      schedule: "30 2 * * *"
      timeZone: Europe/Berlin
      catchUp: All
      input: {since: "{{ schedule.windowStart }}"}
  steps:
    - name: summarise
      action: log
      with: {message: "reporting on everything since {{ input.since }}"}
---
apiVersion: stepwell.dev/v1alpha1
kind: WorkflowRun
metadata:
  name: nightly-by-hand
spec:
  workflow: nightly
