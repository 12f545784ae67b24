# Routes choose a branch, and the branches merge again. Try the other one:
#   stepwell run examples/triage.yaml --jobs local --input severity=1
apiVersion: stepwell.dev/v1alpha1
kind: Workflow
metadata:
  name: triage
spec:
  description: Sends a ticket to the right queue.
  version: v1
  strict: true
  input:
    title: {type: string, minLength: 1}
    severity: {type: integer, minimum: 1, maximum: 5, default: 2}
  steps:
    - name: measure
      job:
        image: busybox:1.37
        env:
          - {name: TITLE, value: "{{ input.title }}"}
        script: |
          printf '{"words": %d}' "$(echo "$TITLE" | wc -w)" > "$STEPWELL_OUTPUT"
      outputSchema:
        type: object
        required: [words]
        properties:
          words: {type: integer}
      next:
        - {when: "input.severity >= 4", to: [page]}
        - {to: [file-away]}
    - name: page
      action: set
      with: {queue: on-call}
      next: [{to: [report]}]
    - name: file-away
      action: set
      with: {queue: backlog}
      next: [{to: [report]}]
    - name: report
      action: set
      with:
        queue: "{{ (steps.page.phase == 'Succeeded' ? steps.page.output : steps.file_away.output).queue }}"
      next: [{to: [end]}]
  output:
    queue: "{{ steps.report.output.queue }}"
    words: "{{ steps.measure.output.words }}"
---
apiVersion: stepwell.dev/v1alpha1
kind: WorkflowRun
metadata:
  name: triage-1
spec:
  workflow: triage
  input:
    title: The checkout page is down for everyone
    severity: 5
