rule_files: [rules.yaml]
tests:
  - name: one of two shards loses its leader
    interval: 1m
    input_series:
      - series: stepwell_shards{job="stepwell/stepwell", instance="a"}
        values: 2x10
      - series: stepwell_leader{job="stepwell/stepwell", instance="a", shard="0"}
        values: 1x10
      - series: stepwell_watches_connected{job="stepwell/stepwell", instance="a"}
        values: 1x10
      - series: stepwell_leader{job="stepwell/stepwell", instance="b", shard="1"}
        values: 1x4 stale
      - series: stepwell_watches_connected{job="stepwell/stepwell", instance="b"}
        values: 1x4 stale
    alert_rule_test:
      - {eval_time: 4m, alertname: StepwellShardDown, exp_alerts: []}
      - {eval_time: 4m, alertname: StepwellTwoLeaders, exp_alerts: []}
      - {eval_time: 9m, alertname: StepwellDown, exp_alerts: []}
      - eval_time: 9m
        alertname: StepwellShardDown
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: stepwell, severity: critical}
            exp_annotations:
              summary: 1 shard(s) of Stepwell have no working leader, so their runs do not start or move.
