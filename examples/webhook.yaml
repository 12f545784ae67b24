# A run waits for another system. Whatever receives that system's webhook creates a WorkflowSignal, like the one at
# the end of this file, and the signal's event picks the route.
#   stepwell run examples/webhook.yaml
# Without that signal, try:  --signal 'envelope:declined={reason: too dear}'
apiVersion: stepwell.dev/v1alpha1
kind: Workflow
metadata:
  name: contract
spec:
  description: Sends a contract for signing, and acts on the answer.
  input:
    customer: {type: string}
  steps:
    - name: send
      action: log
      with: {message: "sent to {{ input.customer }}, with the reference {{ run.name }}"}
      next: [{to: [answer]}]
    - name: answer
      signal: {name: envelope}
      # A signal with any other event is rejected, and the step goes on waiting.
      events: [signed, declined]
      timeout: 30d
      next:
        - {event: signed, to: [activate]}
        - {event: declined, to: [tell-sales]}
        - {event: timeout, to: [withdraw]}
    - name: activate
      action: log
      with: {message: "signed by {{ steps.answer.output.signer }}"}
    - name: tell-sales
      action: log
      with: {message: "declined: {{ steps.answer.output.reason }}"}
    - name: withdraw
      action: log
      with: {level: warning, message: "no answer from {{ input.customer }}"}
  output:
    answer: "{{ steps.answer.event }}"
---
apiVersion: stepwell.dev/v1alpha1
kind: WorkflowRun
metadata:
  name: contract-acme
spec:
  workflow: contract
  input: {customer: Acme}
---
# It is kept if it comes before the step waits. Name it after the webhook's delivery, and a repeat is refused.
apiVersion: stepwell.dev/v1alpha1
kind: WorkflowSignal
metadata:
  name: delivery-7f3a
spec:
  run: contract-acme
  name: envelope
  event: signed
  payload: {signer: Grace}
