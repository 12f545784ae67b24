rule_files: [rules.yaml]
tests:
  - name: writes succeed, too slowly
    interval: 1m
    input_series:
      - series: stepwell_mirror_backlog_oldest_seconds{job="stepwell/stepwell", instance="a"}
        values: 0+60x20
      - series: stepwell_mirror_up{job="stepwell/stepwell", instance="a"}
        values: 1x20
    alert_rule_test:
      - {eval_time: 15m, alertname: StepwellMirrorBehind, exp_alerts: []}
      - eval_time: 16m
        alertname: StepwellMirrorBehind
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: stepwell, severity: warning}
            exp_annotations:
              summary: The history in Postgres is 16m 0s behind.

  - name: an outage is left to StepwellMirrorDown
    interval: 1m
    input_series:
      - series: stepwell_mirror_backlog_oldest_seconds{job="stepwell/stepwell", instance="a"}
        values: 0+60x20
      - series: stepwell_mirror_up{job="stepwell/stepwell", instance="a"}
        values: 0x20
    alert_rule_test:
      - {eval_time: 20m, alertname: StepwellMirrorBehind, exp_alerts: []}

  - name: it keeps up
    interval: 1m
    input_series:
      - series: stepwell_mirror_backlog_oldest_seconds{job="stepwell/stepwell", instance="a"}
        values: 2x20
      - series: stepwell_mirror_up{job="stepwell/stepwell", instance="a"}
        values: 1x20
    alert_rule_test:
      - {eval_time: 20m, alertname: StepwellMirrorBehind, exp_alerts: []}
