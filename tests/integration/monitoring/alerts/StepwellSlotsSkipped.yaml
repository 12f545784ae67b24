rule_files: [rules.yaml]
tests:
  - name: the first one, counted from zero
    interval: 1m
    input_series:
      - series: up{job="stepwell/stepwell", instance="a"}
        values: 1x60
      - series: process_start_time_seconds{job="stepwell/stepwell", instance="a"}
        values: -3600x60
      - series: stepwell_trigger_skipped_slots_total{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order", trigger="nightly"}
        values: 0x19 1x40
    alert_rule_test:
      - {eval_time: 19m, alertname: StepwellSlotsSkipped, exp_alerts: []}
      - eval_time: 20m
        alertname: StepwellSlotsSkipped
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: shop, workflow: order, trigger: nightly, severity: warning}
            exp_annotations:
              summary: Trigger nightly of shop/order skipped slots that it had missed.
      - eval_time: 33m
        alertname: StepwellSlotsSkipped
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: shop, workflow: order, trigger: nightly, severity: warning}
            exp_annotations:
              summary: Trigger nightly of shop/order skipped slots that it had missed.
      - {eval_time: 36m, alertname: StepwellSlotsSkipped, exp_alerts: []}

  - name: a series is born at one
    interval: 1m
    input_series:
      - series: up{job="stepwell/stepwell", instance="a"}
        values: 1x60
      - series: process_start_time_seconds{job="stepwell/stepwell", instance="a"}
        values: -3600x60
      - series: stepwell_trigger_skipped_slots_total{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order", trigger="nightly"}
        values: _x20 1x40
    alert_rule_test:
      - {eval_time: 19m, alertname: StepwellSlotsSkipped, exp_alerts: []}
      - eval_time: 20m
        alertname: StepwellSlotsSkipped
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: shop, workflow: order, trigger: nightly, severity: warning}
            exp_annotations:
              summary: Trigger nightly of shop/order skipped slots that it had missed.
      - eval_time: 33m
        alertname: StepwellSlotsSkipped
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: shop, workflow: order, trigger: nightly, severity: warning}
            exp_annotations:
              summary: Trigger nightly of shop/order skipped slots that it had missed.
      - {eval_time: 36m, alertname: StepwellSlotsSkipped, exp_alerts: []}

  - name: a series is born at one, soon after Prometheus started
    interval: 1m
    input_series:
      - series: up{job="stepwell/stepwell", instance="a"}
        values: 1x60
      - series: process_start_time_seconds{job="stepwell/stepwell", instance="a"}
        values: -3600x60
      - series: stepwell_trigger_skipped_slots_total{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order", trigger="nightly"}
        values: _x2 1x40
    alert_rule_test:
      - eval_time: 2m
        alertname: StepwellSlotsSkipped
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: shop, workflow: order, trigger: nightly, severity: warning}
            exp_annotations:
              summary: Trigger nightly of shop/order skipped slots that it had missed.

  - name: a new process is at one by its first scrape
    interval: 1m
    input_series:
      - series: up{job="stepwell/stepwell", instance="a"}
        values: _x20 1x40
      - series: process_start_time_seconds{job="stepwell/stepwell", instance="a"}
        values: _x20 1190x40
      - series: stepwell_trigger_skipped_slots_total{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order", trigger="nightly"}
        values: _x20 1x40
    alert_rule_test:
      - eval_time: 20m
        alertname: StepwellSlotsSkipped
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: shop, workflow: order, trigger: nightly, severity: warning}
            exp_annotations:
              summary: Trigger nightly of shop/order skipped slots that it had missed.
      - eval_time: 33m
        alertname: StepwellSlotsSkipped
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: shop, workflow: order, trigger: nightly, severity: warning}
            exp_annotations:
              summary: Trigger nightly of shop/order skipped slots that it had missed.
      - {eval_time: 36m, alertname: StepwellSlotsSkipped, exp_alerts: []}

  - name: a restarted process is back at its old count by the next scrape
    interval: 1m
    input_series:
      - series: up{job="stepwell/stepwell", instance="a"}
        values: 1x60
      - series: process_start_time_seconds{job="stepwell/stepwell", instance="a"}
        values: -3600x19 1190x40
      - series: stepwell_trigger_skipped_slots_total{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order", trigger="nightly"}
        values: 1x60
    alert_rule_test:
      - {eval_time: 19m, alertname: StepwellSlotsSkipped, exp_alerts: []}
      - eval_time: 20m
        alertname: StepwellSlotsSkipped
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: shop, workflow: order, trigger: nightly, severity: warning}
            exp_annotations:
              summary: Trigger nightly of shop/order skipped slots that it had missed.
      - {eval_time: 36m, alertname: StepwellSlotsSkipped, exp_alerts: []}

  - name: it outlasts the process that counted
    interval: 1m
    input_series:
      - series: up{job="stepwell/stepwell", instance="a"}
        values: 1x20 stale
      - series: process_start_time_seconds{job="stepwell/stepwell", instance="a"}
        values: -3600x20 stale
      - series: stepwell_trigger_skipped_slots_total{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order", trigger="nightly"}
        values: 0x19 1 stale
    alert_rule_test:
      - eval_time: 30m
        alertname: StepwellSlotsSkipped
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: shop, workflow: order, trigger: nightly, severity: warning}
            exp_annotations:
              summary: Trigger nightly of shop/order skipped slots that it had missed.

  - name: a restart is quiet
    interval: 1m
    input_series:
      - series: up{job="stepwell/stepwell", instance="a"}
        values: 1x19 0 1x39
      - series: process_start_time_seconds{job="stepwell/stepwell", instance="a"}
        values: -3600x19 stale 1250x39
      - series: stepwell_trigger_skipped_slots_total{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order", trigger="nightly"}
        values: 3x19 stale _ 0x38
    alert_rule_test:
      - {eval_time: 20m, alertname: StepwellSlotsSkipped, exp_alerts: []}
      - {eval_time: 21m, alertname: StepwellSlotsSkipped, exp_alerts: []}
      - {eval_time: 22m, alertname: StepwellSlotsSkipped, exp_alerts: []}
      - {eval_time: 30m, alertname: StepwellSlotsSkipped, exp_alerts: []}

  - name: a restart is quiet, though the old count was never marked stale
    interval: 1m
    input_series:
      - series: up{job="stepwell/stepwell", instance="a"}
        values: 1x19 _ 1x39
      - series: process_start_time_seconds{job="stepwell/stepwell", instance="a"}
        values: -3600x19 _ 1250x39
      - series: stepwell_trigger_skipped_slots_total{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order", trigger="nightly"}
        values: 3x19
    alert_rule_test:
      - {eval_time: 21m, alertname: StepwellSlotsSkipped, exp_alerts: []}
      - {eval_time: 23m, alertname: StepwellSlotsSkipped, exp_alerts: []}

  - name: a failover is quiet
    interval: 1m
    input_series:
      - series: up{job="stepwell/stepwell", instance="a"}
        values: 1x19 stale
      - series: process_start_time_seconds{job="stepwell/stepwell", instance="a"}
        values: -3600x19 stale
      - series: stepwell_trigger_skipped_slots_total{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order", trigger="nightly"}
        values: 3x19 stale
      - series: up{job="stepwell/stepwell", instance="b"}
        values: 1x60
      - series: process_start_time_seconds{job="stepwell/stepwell", instance="b"}
        values: -3600x60
      - series: stepwell_trigger_skipped_slots_total{job="stepwell/stepwell", instance="b", namespace="shop", workflow="order", trigger="nightly"}
        values: _x20 0x40
    alert_rule_test:
      - {eval_time: 20m, alertname: StepwellSlotsSkipped, exp_alerts: []}
      - {eval_time: 21m, alertname: StepwellSlotsSkipped, exp_alerts: []}
      - {eval_time: 30m, alertname: StepwellSlotsSkipped, exp_alerts: []}

  - name: failed scrapes are quiet
    interval: 1m
    input_series:
      - series: up{job="stepwell/stepwell", instance="a"}
        values: 1x19 0x19 1x20
      - series: process_start_time_seconds{job="stepwell/stepwell", instance="a"}
        values: -3600x19 stale _x19 -3600x20
      - series: stepwell_trigger_skipped_slots_total{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order", trigger="nightly"}
        values: 3x19 stale _x19 3x20
    alert_rule_test:
      - {eval_time: 20m, alertname: StepwellSlotsSkipped, exp_alerts: []}
      - {eval_time: 40m, alertname: StepwellSlotsSkipped, exp_alerts: []}
      - {eval_time: 41m, alertname: StepwellSlotsSkipped, exp_alerts: []}
      - {eval_time: 50m, alertname: StepwellSlotsSkipped, exp_alerts: []}

  - name: a new Prometheus is quiet about old counts
    interval: 1m
    input_series:
      - series: up{job="stepwell/stepwell", instance="a"}
        values: 1x60
      - series: process_start_time_seconds{job="stepwell/stepwell", instance="a"}
        values: -3600x60
      - series: stepwell_trigger_skipped_slots_total{job="stepwell/stepwell", instance="a", namespace="shop", workflow="order", trigger="nightly"}
        values: 3x60
    alert_rule_test:
      - {eval_time: 0m, alertname: StepwellSlotsSkipped, exp_alerts: []}
      - {eval_time: 5m, alertname: StepwellSlotsSkipped, exp_alerts: []}
