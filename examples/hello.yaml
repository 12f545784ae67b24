# Actions and a Job in one graph. Try it with no cluster:
#   stepwell run examples/hello.yaml --jobs local --input who=Ada
apiVersion: stepwell.dev/v1alpha1
kind: Workflow
metadata:
  name: hello
spec:
  description: Greets someone, loudly.
  input:
    who: {type: string, default: world}
  steps:
    - name: greet
      action: set
      with:
        text: "hello {{ input.who }}"
    - name: shout
      after: [greet]
      job:
        image: busybox:1.37
        env:
          - {name: TEXT, value: "{{ steps.greet.output.text }}"}
        script: |
          echo "shouting: $TEXT"
          echo "$TEXT" | tr a-z A-Z > "$STEPWELL_OUTPUT"
    - name: pause
      after: [shout]
      sleep: 2s
    - name: announce
      after: [pause]
      action: log
      with:
        message: "{{ steps.shout.output }}!"
  output:
    greeting: "{{ steps.shout.output }}"
---
apiVersion: stepwell.dev/v1alpha1
kind: WorkflowRun
metadata:
  name: hello-1
spec:
  workflow: hello
  input:
    who: Kubernetes
