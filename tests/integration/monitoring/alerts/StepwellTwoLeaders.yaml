rule_files: [rules.yaml]
tests:
  - name: two keep leading
    interval: 1m
    input_series:
      - series: stepwell_leader{job="stepwell/stepwell", instance="a"}
        values: 1x10
      - series: stepwell_leader{job="stepwell/stepwell", instance="b"}
        values: 0x2 1x7
    alert_rule_test:
      - {eval_time: 2m, alertname: StepwellTwoLeaders, exp_alerts: []}
      - eval_time: 5m
        alertname: StepwellTwoLeaders
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: stepwell, severity: critical}
            exp_annotations:
              summary: 2 replicas of Stepwell lead at once, so actions may be called twice.

  - name: scrapes overlap in a handover
    interval: 1m
    input_series:
      - series: stepwell_leader{job="stepwell/stepwell", instance="a"}
        values: 1x3 0x6
      - series: stepwell_leader{job="stepwell/stepwell", instance="b"}
        values: 0x2 1x7
    alert_rule_test:
      - {eval_time: 3m, alertname: StepwellTwoLeaders, exp_alerts: []}
      - {eval_time: 5m, alertname: StepwellTwoLeaders, exp_alerts: []}
