# Approves the run in expense.yaml. A cluster refuses an `actor` that is not your own name: see `kubectl auth whoami`.
#   stepwell run examples/approval/expense.yaml examples/approval/decision.yaml
apiVersion: stepwell.dev/v1alpha1
kind: WorkflowSignal
metadata:
  name: expense-ada-review
spec:
  run: expense-ada
  name: review
  event: approved
  actor: grace
  payload: {comment: within the travel budget}
