rule_files: [rules.yaml]
tests:
  - name: runs stay stalled
    interval: 1m
    input_series:
      - series: stepwell_runs_stalled{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order"}
        values: 0x4 2x10
    alert_rule_test:
      - {eval_time: 9m, alertname: StepwellRunsStalled, exp_alerts: []}
      - eval_time: 10m
        alertname: StepwellRunsStalled
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: shop, workflow: order, severity: warning}
            exp_annotations:
              summary: shop/order has 2 run(s) making no progress.

  - name: they move again
    interval: 1m
    input_series:
      - series: stepwell_runs_stalled{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order"}
        values: 0 1x3 0x10
    alert_rule_test:
      - {eval_time: 4m, alertname: StepwellRunsStalled, exp_alerts: []}
      - {eval_time: 7m, alertname: StepwellRunsStalled, exp_alerts: []}
