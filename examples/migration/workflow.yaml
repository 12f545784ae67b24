# An action that adds a node for each table, in the order of their references. Try it with no cluster:
#   stepwell run examples/migration/workflow.yaml --actions examples/migration/planner.py
apiVersion: stepwell.dev/v1alpha1
kind: Workflow
metadata:
  name: migration
spec:
  description: Copies each table after those that it refers to.
  input:
    tables: {type: object}
    dryRun: {type: boolean, default: false}
  steps:
    - name: plan
      action: plan-migration
      with:
        tables: "{{ input.tables }}"
        dry_run: "{{ input.dryRun }}"
    - name: announce
      after: [plan]
      action: log
      with:
        message: the migration is over
  output:
    order: "{{ steps.plan.output }}"
---
apiVersion: stepwell.dev/v1alpha1
kind: WorkflowRun
metadata:
  name: migration-1
spec:
  workflow: migration
  input:
    tables:
      lines: [orders]
      orders: [customers]
      customers: []
