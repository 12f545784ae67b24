# A custom action defers while the bank has no answer, which uses none of the step's retries.
#   stepwell run examples/payment-recovery/workflow.yaml --actions examples/payment-recovery/payments.py
#   pytest examples/payment-recovery
# On a cluster, put payments.py in the chart's value `actions.files`.
apiVersion: stepwell.dev/v1alpha1
kind: Workflow
metadata:
  name: payment-recovery
spec:
  description: Collects an unpaid invoice, and asks for another card if it must.
  input:
    invoice: {type: string}
    card: {type: string}
    askEvery: {type: string, default: 6h}
  timeout: 45d
  steps:
    - name: collect
      action: payments.collect
      with: {invoice: "{{ input.invoice }}", card: "{{ input.card }}", ask_every: "{{ input.askEvery }}"}
      # The same in every run for this invoice, so that the bank never takes the money twice.
      idempotencyKey: "collect-{{ input.invoice }}"
      retry: {maxAttempts: 3, backoff: {initial: 1m}}
      events: [declined]
      next:
        - {to: [end]}
        - {event: declined, to: [new-card]}
    - name: new-card
      signal: {}
      timeout: 30d
      next:
        - {to: [collect-again]}
        - {event: timeout, to: [close-account]}
    - name: collect-again
      action: payments.collect
      with: {invoice: "{{ input.invoice }}", card: "{{ steps.new_card.output }}", ask_every: "{{ input.askEvery }}"}
      events: [declined]
      next:
        - {to: [end]}
        - {event: declined, to: [close-account]}
    - name: close-account
      action: log
      with: {level: warning, message: "{{ input.invoice }} could not be collected"}
  output:
    recovered: "{{ steps.close_account.phase == 'Skipped' }}"
---
apiVersion: stepwell.dev/v1alpha1
kind: WorkflowRun
metadata:
  name: recover-inv-7
spec:
  workflow: payment-recovery
  input: {invoice: inv-7, card: visa-4242, askEvery: 200ms}
