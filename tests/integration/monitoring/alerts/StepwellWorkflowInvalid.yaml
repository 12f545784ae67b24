rule_files: [rules.yaml]
tests:
  - name: it stays invalid
    interval: 1m
    input_series:
      - series: stepwell_workflow_invalid{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order"}
        values: 1x20
    alert_rule_test:
      - {eval_time: 14m, alertname: StepwellWorkflowInvalid, exp_alerts: []}
      - eval_time: 15m
        alertname: StepwellWorkflowInvalid
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: shop, workflow: order, severity: warning}
            exp_annotations:
              summary: Workflow shop/order is not Ready.

  - name: its author puts it right
    interval: 1m
    input_series:
      - series: stepwell_workflow_invalid{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order"}
        values: 1x9 0x20
    alert_rule_test:
      - {eval_time: 9m, alertname: StepwellWorkflowInvalid, exp_alerts: []}
      - {eval_time: 25m, alertname: StepwellWorkflowInvalid, exp_alerts: []}
