rule_files: [rules.yaml]
tests:
  - name: Postgres stays away
    interval: 1m
    input_series:
      - series: stepwell_mirror_up{job="stepwell/stepwell", instance="a"}
        values: 1 0x15
    alert_rule_test:
      - {eval_time: 10m, alertname: StepwellMirrorDown, exp_alerts: []}
      - eval_time: 11m
        alertname: StepwellMirrorDown
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: stepwell, severity: warning}
            exp_annotations:
              summary: Stepwell cannot write to Postgres. Runs go on, and their history waits in the cluster.

  - name: Postgres restarts
    interval: 1m
    input_series:
      - series: stepwell_mirror_up{job="stepwell/stepwell", instance="a"}
        values: 1 0x2 1x15
    alert_rule_test:
      - {eval_time: 3m, alertname: StepwellMirrorDown, exp_alerts: []}
      - {eval_time: 15m, alertname: StepwellMirrorDown, exp_alerts: []}

  - name: the database is turned off
    interval: 1m
    input_series:
      - series: stepwell_mirror_up{job="stepwell/stepwell", instance="a"}
        values: 1 stale
    alert_rule_test:
      - {eval_time: 15m, alertname: StepwellMirrorDown, exp_alerts: []}
