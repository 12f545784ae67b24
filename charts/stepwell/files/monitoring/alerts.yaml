# A Prometheus rule file, for a scrape job named stepwell. The chart puts in the release's own job.
# Each alert has an entry in docs/operations/runbook.md, and a unit test in tests/integration/monitoring/alerts.
groups:
  - name: stepwell
    rules:
      - alert: StepwellDown
        expr: absent(stepwell_leader{job="stepwell"} == 1 and ignoring (shard) stepwell_watches_connected{job="stepwell"} == 1)
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: Stepwell has no working leader, so no run starts or moves.

      # With no leader at all this has no value, and StepwellDown fires.
      - alert: StepwellShardDown
        expr: |
          max by (job) (stepwell_shards{job="stepwell"})
            - count by (job) (group by (job, shard) (
              stepwell_leader{job="stepwell"} == 1 and ignoring (shard) stepwell_watches_connected{job="stepwell"} == 1
            )) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} shard(s) of Stepwell have no working leader, so their runs do not start or move."

      - alert: StepwellTwoLeaders
        expr: sum by (job, shard) (stepwell_leader{job="stepwell"}) > 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} replicas of Stepwell lead at once, so actions may be called twice."

      # increase() misses a series that is above zero at its first scrape, or back at its old value after a restart.
      # So a count also fires if its process is young, or if a recent scrape of that process lacked the series.
      # The last line leaves out a sample that lingers from an earlier process.
      - alert: StepwellRunFailed
        expr: |
          group by (job, namespace, workflow) (
            increase(stepwell_runs_finished_total{job="stepwell", phase="Failed"}[15m]) > 0
            or stepwell_runs_finished_total{job="stepwell", phase="Failed"} > 0
              and (
                count_over_time(stepwell_runs_finished_total{job="stepwell", phase="Failed"}[15m])
                  < on (instance) group_left () sum by (instance) (sum_over_time(up{job="stepwell"}[15m]))
                or stepwell_runs_finished_total{job="stepwell", phase="Failed"}
                  and on (instance) time() - process_start_time_seconds{job="stepwell"} < 15 * 60
              )
              and timestamp(stepwell_runs_finished_total{job="stepwell", phase="Failed"})
                >= on (instance) group_left () max by (instance) (process_start_time_seconds{job="stepwell"})
          )
        labels: {severity: warning}
        annotations:
          summary: A run of {{ $labels.namespace }}/{{ $labels.workflow }} failed in the last 15 minutes.

      - alert: StepwellRunsStalled
        expr: max by (job, namespace, workflow) (stepwell_runs_stalled{job="stepwell"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.workflow }} has {{ $value }} run(s) making no progress."

      # `for` outlasts a rolling update, in which a replica with the old code may lead for a while.
      - alert: StepwellMigrationRequired
        expr: max by (job, namespace, workflow) (stepwell_runs_migration_required{job="stepwell"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.namespace }}/{{ $labels.workflow }} has {{ $value }} run(s) held
            because the program's code does not match their history.

      # An escalated step is overdue too. The inner max counts it once during a failover.
      - alert: StepwellStepOverdue
        expr: |
          sum by (job, namespace, workflow, step) (
            max by (job, namespace, workflow, step, state) (
              stepwell_step_deadlines{job="stepwell", state=~"Overdue|Escalated"}
            )
          ) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: >-
            Step {{ $labels.step }} of {{ $labels.namespace }}/{{ $labels.workflow }}
            is past its deadline in {{ $value }} run(s).

      # Longer than the five minutes for which a run waits for its Workflow, and then fails.
      - alert: StepwellRunsPending
        expr: max by (job, namespace, workflow) (stepwell_runs_pending_oldest_seconds{job="stepwell"}) > 10 * 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            A run of {{ $labels.namespace }}/{{ $labels.workflow }} has been Pending for {{ $value | humanizeDuration }}.

      - alert: StepwellQueueBehind
        expr: max by (job) (stepwell_queue_oldest_seconds{job="stepwell"}) > 30
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Runs wait up to {{ $value | humanizeDuration }} for Stepwell to move them on.

      # `for` outlasts the window, so that a restart of the API server stays quiet.
      - alert: StepwellApiErrors
        expr: |
          sum by (job) (rate(stepwell_api_errors_total{job="stepwell"}[5m]))
            / sum by (job) (rate(stepwell_api_requests_total{job="stepwell"}[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of Stepwell's calls to the API server fail."

      - alert: StepwellWorkflowInvalid
        expr: max by (job, namespace, workflow) (stepwell_workflow_invalid{job="stepwell"}) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Workflow {{ $labels.namespace }}/{{ $labels.workflow }} is not Ready.

      - alert: StepwellTriggerLate
        expr: max by (job, namespace, workflow, trigger) (stepwell_trigger_lateness_seconds{job="stepwell"}) > 5 * 60
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: >-
            Trigger {{ $labels.trigger }} of {{ $labels.namespace }}/{{ $labels.workflow }}
            is {{ $value | humanizeDuration }} late.

      # Shaped as StepwellRunFailed. Slots are mostly skipped as a leader starts, before its first scrape.
      - alert: StepwellSlotsSkipped
        expr: |
          group by (job, namespace, workflow, trigger) (
            increase(stepwell_trigger_skipped_slots_total{job="stepwell"}[15m]) > 0
            or stepwell_trigger_skipped_slots_total{job="stepwell"} > 0
              and (
                count_over_time(stepwell_trigger_skipped_slots_total{job="stepwell"}[15m])
                  < on (instance) group_left () sum by (instance) (sum_over_time(up{job="stepwell"}[15m]))
                or stepwell_trigger_skipped_slots_total{job="stepwell"}
                  and on (instance) time() - process_start_time_seconds{job="stepwell"} < 15 * 60
              )
              and timestamp(stepwell_trigger_skipped_slots_total{job="stepwell"})
                >= on (instance) group_left () max by (instance) (process_start_time_seconds{job="stepwell"})
          )
        labels: {severity: warning}
        annotations:
          summary: >-
            Trigger {{ $labels.trigger }} of {{ $labels.namespace }}/{{ $labels.workflow }} skipped slots that it had missed.

      - alert: StepwellMirrorDown
        expr: min by (job) (stepwell_mirror_up{job="stepwell"}) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Stepwell cannot write to Postgres. Runs go on, and their history waits in the cluster.

      # One outage gives one alert.
      - alert: StepwellMirrorBehind
        expr: |
          max by (job) (stepwell_mirror_backlog_oldest_seconds{job="stepwell"}) > 5 * 60
            and min by (job) (stepwell_mirror_up{job="stepwell"}) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The history in Postgres is {{ $value | humanizeDuration }} behind.
