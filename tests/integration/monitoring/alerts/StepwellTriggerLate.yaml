rule_files: [rules.yaml]
tests:
  - name: a slot never comes
    interval: 1m
    input_series:
      - series: stepwell_trigger_lateness_seconds{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order", trigger="nightly"}
        values: 0+60x20
    alert_rule_test:
      - {eval_time: 10m, alertname: StepwellTriggerLate, exp_alerts: []}
      - eval_time: 11m
        alertname: StepwellTriggerLate
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: shop, workflow: order, trigger: nightly, severity: critical}
            exp_annotations:
              summary: Trigger nightly of shop/order is 11m 0s late.

  - name: every slot is a little late
    interval: 1m
    input_series:
      - series: stepwell_trigger_lateness_seconds{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order", trigger="nightly"}
        values: 20x20
    alert_rule_test:
      - {eval_time: 20m, alertname: StepwellTriggerLate, exp_alerts: []}
