rule_files: [rules.yaml]
tests:
  - name: runs stay held
    interval: 1m
    input_series:
      - series: stepwell_runs_migration_required{job="stepwell/stepwell", instance="a", namespace="shop", workflow="cart"}
        values: 0x4 2x10
    alert_rule_test:
      - {eval_time: 9m, alertname: StepwellMigrationRequired, exp_alerts: []}
      - eval_time: 10m
        alertname: StepwellMigrationRequired
        exp_alerts:
          - exp_labels: {job: stepwell/stepwell, namespace: shop, workflow: cart, severity: warning}
            exp_annotations:
              summary: shop/cart has 2 run(s) held because the program's code does not match their history.

  - name: matching code is deployed in time
    interval: 1m
    input_series:
      - series: stepwell_runs_migration_required{job="stepwell/stepwell", instance="a", namespace="shop", workflow="cart"}
        values: 0 1x3 0x10
    alert_rule_test:
      - {eval_time: 4m, alertname: StepwellMigrationRequired, exp_alerts: []}
      - {eval_time: 7m, alertname: StepwellMigrationRequired, exp_alerts: []}
