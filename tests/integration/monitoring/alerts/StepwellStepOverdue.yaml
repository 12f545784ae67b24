rule_files: [rules.yaml]
tests:
  - name: a step is overdue until it ends
    interval: 1m
    input_series:
      - series: >-
          stepwell_step_deadlines{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order",
          step="review", state="Overdue"}
        values: _ _ 1x3 stale
    alert_rule_test:
      - {eval_time: 2m, alertname: StepwellStepOverdue, exp_alerts: []}
      - eval_time: 3m
        alertname: StepwellStepOverdue
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: shop, workflow: order, step: review, severity: warning}
            exp_annotations:
              summary: Step review of shop/order is past its deadline in 1 run(s).
      - {eval_time: 6m, alertname: StepwellStepOverdue, exp_alerts: []}

  - name: steps that are not yet due
    interval: 1m
    input_series:
      - series: >-
          stepwell_step_deadlines{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order",
          step="review", state="OnTime"}
        values: 4x10
      - series: >-
          stepwell_step_deadlines{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order",
          step="review", state="DueSoon"}
        values: 2x10
    alert_rule_test:
      - {eval_time: 10m, alertname: StepwellStepOverdue, exp_alerts: []}

  - name: escalated steps count, and two replicas' series count once
    interval: 1m
    input_series:
      - series: >-
          stepwell_step_deadlines{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order",
          step="review", state="Overdue"}
        values: 1x5
      - series: >-
          stepwell_step_deadlines{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order",
          step="review", state="Escalated"}
        values: 2x5
      - series: >-
          stepwell_step_deadlines{job="stepwell/stepwell", instance="b", namespace="shop", workflow="order",
          step="review", state="Escalated"}
        values: 2x5
    alert_rule_test:
      - eval_time: 5m
        alertname: StepwellStepOverdue
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: shop, workflow: order, step: review, severity: warning}
            exp_annotations:
              summary: Step review of shop/order is past its deadline in 3 run(s).
