# A flaky Job is retried with backoff, and a step that fails for good takes its error route.
#   stepwell run examples/retries.yaml --jobs local
apiVersion: stepwell.dev/v1alpha1
kind: Workflow
metadata:
  name: retries
spec:
  description: Outlasts one failure, and works around another.
  timeout: 10m
  retention: {succeeded: 1h, failed: 7d}
  steps:
    - name: connect
      job:
        image: busybox:1.37
        script: |
          if [ "$STEPWELL_ATTEMPT" -lt 3 ]; then echo "connection refused" >&2; exit 75; fi
          echo "$STEPWELL_ATTEMPT" > "$STEPWELL_OUTPUT"
      timeout: 2m
      retry:
        maxAttempts: 5
        backoff: {initial: 200ms}
        when: "error.exitCode == 75"
      next: [{to: [fetch]}]
    - name: fetch
      action: fail
      with: {message: the feed is closed today}
      next:
        - {to: [end]}
        - {event: error, to: [use-cache]}
    - name: use-cache
      action: log
      with: {level: warning, message: "using the cache, because {{ steps.fetch.error.message }}"}
  output:
    source: "{{ steps.fetch.phase == 'Succeeded' ? 'feed' : 'cache' }}"
    attempts: "{{ int(steps.connect.output) }}"
---
apiVersion: stepwell.dev/v1alpha1
kind: WorkflowRun
metadata:
  name: retries-1
spec:
  workflow: retries
