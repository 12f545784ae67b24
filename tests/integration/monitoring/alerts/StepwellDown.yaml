rule_files: [rules.yaml]
tests:
  - name: every replica goes away
    interval: 1m
    input_series:
      - series: stepwell_leader{job="stepwell/stepwell", instance="a"}
        values: 1x4 stale
      - series: stepwell_watches_connected{job="stepwell/stepwell", instance="a"}
        values: 1x4 stale
    alert_rule_test:
      - {eval_time: 4m, alertname: StepwellDown, exp_alerts: []}
      - {eval_time: 7m, alertname: StepwellDown, exp_alerts: []}
      - eval_time: 8m
        alertname: StepwellDown
        exp_alerts:
          - exp_labels: {namespace: stepwell, severity: critical}
            exp_annotations:
              summary: Stepwell has no working leader, so no run starts or moves.

  - name: all are standbys
    interval: 1m
    input_series:
      - series: stepwell_leader{job="stepwell/stepwell", instance="a"}
        values: 0x10
      - series: stepwell_leader{job="stepwell/stepwell", instance="b"}
        values: 0x10
    alert_rule_test:
      - eval_time: 5m
        alertname: StepwellDown
        exp_alerts:
          - exp_labels: {namespace: stepwell, severity: critical}
            exp_annotations:
              summary: Stepwell has no working leader, so no run starts or moves.

  - name: the leader cannot watch
    interval: 1m
    input_series:
      - series: stepwell_leader{job="stepwell/stepwell", instance="a"}
        values: 1x10
      - series: stepwell_watches_connected{job="stepwell/stepwell", instance="a"}
        values: 0x10
    alert_rule_test:
      - eval_time: 5m
        alertname: StepwellDown
        exp_alerts:
          - exp_labels: {namespace: stepwell, severity: critical}
            exp_annotations:
              summary: Stepwell has no working leader, so no run starts or moves.

  - name: only another release has a leader
    interval: 1m
    input_series:
      - series: stepwell_leader{job="other/stepwell"}
        values: 1x10
      - series: stepwell_watches_connected{job="other/stepwell"}
        values: 1x10
    alert_rule_test:
      - eval_time: 5m
        alertname: StepwellDown
        exp_alerts:
          - exp_labels: {namespace: stepwell, severity: critical}
            exp_annotations:
              summary: Stepwell has no working leader, so no run starts or moves.

  - name: a failover is quiet
    interval: 1m
    input_series:
      - series: stepwell_leader{job="stepwell/stepwell", instance="a"}
        values: 1x4 stale
      - series: stepwell_watches_connected{job="stepwell/stepwell", instance="a"}
        values: 1x4 stale
      - series: stepwell_leader{job="stepwell/stepwell", instance="b"}
        values: 0x5 1x10
      - series: stepwell_watches_connected{job="stepwell/stepwell", instance="b"}
        values: _x6 1x10
    alert_rule_test:
      - {eval_time: 5m, alertname: StepwellDown, exp_alerts: []}
      - {eval_time: 9m, alertname: StepwellDown, exp_alerts: []}
