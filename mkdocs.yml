site_name: Stepwell
site_description: A durable workflow engine for Kubernetes
site_dir: .site
strict: true

theme:
  name: readthedocs
  # The theme would load its highlighter from another site.
  highlightjs: false

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Start:
      - start/tutorial.md
      - start/concepts.md
      - start/install.md
      - start/argo.md
  - Guides:
      - guides/actions.md
      - guides/custom-actions.md
      - guides/jobs.md
      - guides/signals.md
      - guides/fan-out.md
      - guides/child-runs.md
      - guides/recovery.md
      - guides/concurrency.md
      - guides/triggers.md
      - guides/programs.md
      - guides/workers.md
      - guides/testing.md
      - guides/inspecting.md
  - Reference:
      - reference/workflow.md
      - reference/workflowrun.md
      - reference/workflowsignal.md
      - reference/workflowblob.md
      - reference/workflowquery.md
      - reference/expressions.md
      - reference/warnings.md
      - reference/cli.md
      - reference/python-api.md
      - reference/http-api.md
      - reference/settings.md
      - reference/limits.md
      - reference/events.md
      - reference/metrics.md
      - reference/postgres-schema.md
  - Operations:
      - operations/guarantees.md
      - operations/upgrading.md
      - operations/replicas.md
      - operations/security.md
      - operations/postgres.md
      - operations/monitoring.md
      - operations/runbook.md
      - operations/performance.md
      - operations/untested.md
  - Development:
      - development/architecture.md
      - development/local-cluster.md
      - development/real-node.md
      - development/reliability.md
      - development/releasing.md
