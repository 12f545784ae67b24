rule_files: [rules.yaml]
tests:
  - name: a run never starts
    interval: 1m
    input_series:
      - series: stepwell_runs_pending_oldest_seconds{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order"}
        values: 0+60x20
    alert_rule_test:
      - {eval_time: 15m, alertname: StepwellRunsPending, exp_alerts: []}
      - eval_time: 16m
        alertname: StepwellRunsPending
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: shop, workflow: order, severity: warning}
            exp_annotations:
              summary: A run of shop/order has been Pending for 16m 0s.

  - name: runs wait for their Workflow, one after another
    interval: 1m
    input_series:
      - series: stepwell_runs_pending_oldest_seconds{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order"}
        values: 300x20
    alert_rule_test:
      - {eval_time: 20m, alertname: StepwellRunsPending, exp_alerts: []}
