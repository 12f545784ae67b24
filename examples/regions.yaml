# A fan-out in which each item is a child run. Try it with no cluster:
#   stepwell run examples/regions.yaml
apiVersion: stepwell.dev/v1alpha1
kind: Workflow
metadata:
  name: deploy-region
spec:
  description: Deploys a release to one region.
  input:
    region: {type: string}
    release: {type: string}
  steps:
    - name: deploy
      action: log
      with:
        message: "deploying {{ input.release }} to {{ input.region }}"
    - name: soak
      after: [deploy]
      sleep: 200ms
  output:
    url: "https://{{ input.region }}.example.com"
---
apiVersion: stepwell.dev/v1alpha1
kind: Workflow
metadata:
  name: roll-out
spec:
  description: Deploys a release to every region, two at a time.
  input:
    release: {type: string}
    regions: {type: array, items: {type: string}, default: [eu, us, ap]}
  steps:
    - name: regions
      forEach: "{{ input.regions }}"
      parallelism: 2
      workflow: {name: deploy-region}
      with:
        region: "{{ item }}"
        release: "{{ input.release }}"
      retry: {maxAttempts: 2}
      compensate:
        action: log
        with:
          message: "rolling back {{ item }}"
  output:
    urls: "{{ steps.regions.output.map(each, each.url) }}"
---
apiVersion: stepwell.dev/v1alpha1
kind: WorkflowRun
metadata:
  name: roll-out-1
spec:
  workflow: roll-out
  input:
    release: v2
