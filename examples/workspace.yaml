# Jobs that hand files to each other through the run's workspace. Try it with no cluster:
#   stepwell run examples/workspace.yaml --jobs local
apiVersion: stepwell.dev/v1alpha1
kind: Workflow
metadata:
  name: word-count
spec:
  description: Writes a file for each text, and then counts the words of them all.
  input:
    texts: {type: array, items: {type: string}, default: [one fish, two fish, red fish blue fish]}
  workspace:
    mountPath: /workspace
    volumeClaimSpec:
      accessModes: [ReadWriteOnce]
      resources:
        requests: {storage: 100Mi}
  steps:
    - name: write
      forEach: "{{ input.texts }}"
      job:
        image: busybox:1.37
        env:
          - {name: TEXT, value: "{{ item }}"}
          - {name: FILE, value: "/workspace/{{ index }}.txt"}
        script: echo "$TEXT" > "$FILE"
    - name: count
      after: [write]
      job:
        image: busybox:1.37
        script: cat /workspace/*.txt | wc -w | tr -d ' ' > "$STEPWELL_OUTPUT"
  output:
    words: "{{ int(steps.count.output) }}"
---
apiVersion: stepwell.dev/v1alpha1
kind: WorkflowRun
metadata:
  name: word-count-1
spec:
  workflow: word-count
