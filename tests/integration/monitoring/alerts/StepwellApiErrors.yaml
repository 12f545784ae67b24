rule_files: [rules.yaml]
tests:
  - name: calls keep failing
    interval: 1m
    input_series:
      - series: stepwell_api_errors_total{job="stepwell/stepwell", instance="a"}
        values: 0+10x20
      - series: stepwell_api_requests_total{job="stepwell/stepwell", instance="a", code="500"}
        values: 0+10x20
      - series: stepwell_api_requests_total{job="stepwell/stepwell", instance="a", code="200"}
        values: 0+30x20
    alert_rule_test:
      - {eval_time: 10m, alertname: StepwellApiErrors, exp_alerts: []}
      - eval_time: 12m
        alertname: StepwellApiErrors
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: stepwell, severity: warning}
            exp_annotations:
              summary: 25% of Stepwell's calls to the API server fail.

  - name: a few fail among many
    interval: 1m
    input_series:
      - series: stepwell_api_errors_total{job="stepwell/stepwell", instance="a"}
        values: 0+1x20
      - series: stepwell_api_requests_total{job="stepwell/stepwell", instance="a"}
        values: 0+100x20
    alert_rule_test:
      - {eval_time: 20m, alertname: StepwellApiErrors, exp_alerts: []}

  - name: the API server restarts
    interval: 1m
    input_series:
      - series: stepwell_api_errors_total{job="stepwell/stepwell", instance="a"}
        values: 0x4 30 60x20
      - series: stepwell_api_requests_total{job="stepwell/stepwell", instance="a"}
        values: 0+30x25
    alert_rule_test:
      - {eval_time: 6m, alertname: StepwellApiErrors, exp_alerts: []}
      - {eval_time: 15m, alertname: StepwellApiErrors, exp_alerts: []}

  - name: there are no calls
    interval: 1m
    input_series:
      - series: stepwell_api_errors_total{job="stepwell/stepwell", instance="a"}
        values: 5x20
      - series: stepwell_api_requests_total{job="stepwell/stepwell", instance="a"}
        values: 5x20
    alert_rule_test:
      - {eval_time: 20m, alertname: StepwellApiErrors, exp_alerts: []}
