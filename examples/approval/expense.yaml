# A person decides, and is chased when late. On a terminal it asks you; or answer with a flag:
#   stepwell run examples/approval/expense.yaml --approve review
# On a cluster, apply this file, and then decision.yaml.
apiVersion: stepwell.dev/v1alpha1
kind: Workflow
metadata:
  name: expense
spec:
  description: Pays an expense once someone has approved it.
  input:
    employee: {type: string}
    amount: {type: number, minimum: 0}
  steps:
    - name: review
      approval:
        message: "{{ input.employee }} claims {{ input.amount }}"
        # Whoever may create a signal can decide. To narrow that:  approvers: {groups: [finance]}
        notify:
          action: log
          with: {message: "{{ run.name }} needs a decision"}
      # A deadline stops nothing: it shows the step as late, and starts `chase`. The timeout closes the gate.
      deadline: {within: 2d, dueSoon: 12h, escalate: chase}
      timeout: 7d
      next:
        - {to: [pay]}
        - {event: rejected, to: [refuse]}
        - {event: timeout, to: [refuse]}
    - name: chase
      action: log
      with: {level: warning, message: "{{ run.name }} has waited for two days"}
    - name: pay
      action: log
      with: {message: "paying {{ input.amount }}, as approved by {{ steps.review.output.by[0].actor }}"}
    - name: refuse
      action: log
      with: {message: "not paid: {{ steps.review.error.message }}"}
  output:
    paid: "{{ steps.pay.phase == 'Succeeded' }}"
---
apiVersion: stepwell.dev/v1alpha1
kind: WorkflowRun
metadata:
  name: expense-ada
spec:
  workflow: expense
  input: {employee: Ada, amount: 420}
