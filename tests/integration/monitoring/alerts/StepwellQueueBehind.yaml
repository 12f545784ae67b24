rule_files: [rules.yaml]
tests:
  - name: the wait stays long
    interval: 1m
    input_series:
      - series: stepwell_queue_oldest_seconds{job="stepwell/stepwell", instance="a"}
        values: 90x15
    alert_rule_test:
      - {eval_time: 9m, alertname: StepwellQueueBehind, exp_alerts: []}
      - eval_time: 10m
        alertname: StepwellQueueBehind
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: stepwell, severity: warning}
            exp_annotations:
              summary: Runs wait up to 1m 30s for Stepwell to move them on.

  - name: a burst is worked off
    interval: 1m
    input_series:
      - series: stepwell_queue_oldest_seconds{job="stepwell/stepwell", instance="a"}
        values: 0+30x5 2x20
    alert_rule_test:
      - {eval_time: 5m, alertname: StepwellQueueBehind, exp_alerts: []}
      - {eval_time: 15m, alertname: StepwellQueueBehind, exp_alerts: []}
