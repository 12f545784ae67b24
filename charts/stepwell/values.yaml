# Durations are written as 500ms, 90s, 1h30m or 7d. No value is evaluated as a template.

# Replaces the prefix of the names that the chart gives, which otherwise comes from the release's name.
fullnameOverride: ""
# Added to everything that the chart makes.
commonLabels: {}

image:
  # No image is published. Build it with `docker build -t stepwell:0.1.0 .`, and put it where the nodes can get it.
  repository: stepwell
  # Empty for the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
# As in a Pod: [{name: registry-login}].
imagePullSecrets: []

# For each shard. One leads. Every one serves the webhooks, without which no Workflow can be written.
replicas: 2

# How many leaders share the runs. Each has a Deployment of its own. It can be changed while runs are in flight.
shards: 1

# The namespaces to serve, which must exist. Empty for all. With a list, the operator gets Roles in place of a
# ClusterRole, and the webhooks and policies apply only there.
namespaces: []

operator:
  # How many Job steps may run at once, shared fairly between namespaces. 0 for no limit.
  maxRunningJobs: 0
  # The same for action steps, which always have a limit.
  maxRunningActions: 1024
  # The timeout of a Job step that sets none. Empty for no limit.
  jobTimeout: ""
  # How long finished runs stay, unless their Workflow says.
  retention: 7d
  # How often an attempt that a crash cut off is entered again before its step fails.
  recoveryBudget: 3
  # How long a run that should be moving may record nothing before the metrics call it stalled.
  stallAfter: 1h
  # How long a Job may fail to pull its image, or to make or start its Pod.
  jobErrorGrace: 2m
  # How long a Job may wait for quota, a node or a volume.
  jobPendingGrace: 10m
  # The fsGroup of Job Pods that have a workspace, so that non-root images can write to it. Empty for 65532. Use `none`
  # where the cluster assigns one, as OpenShift does.
  workspaceGroup: ""
  # How long running actions get to end after SIGTERM. The Pod's termination grace period follows it.
  shutdownGrace: 10s
  # What `http` steps may call although the address guard refuses it, and what they may not. See docs/guides/actions.md.
  allowAddresses: []
  denyAddresses: []
  # The proxy for `http` and `mcp` steps, such as http://proxy.example.com:3128. If it needs a password, leave this
  # empty and set STEPWELL_PROXY from a Secret in extraEnv.
  proxy: ""
  # The domains, addresses and CIDRs that are reached without it.
  noProxy: [.svc, .cluster.local]
  # debug, info, warning or error.
  logLevel: info
  # Where it listens inside its Pod. Use "::" in an IPv6 cluster.
  bindAddress: 0.0.0.0

# Your own actions. Their code runs inside the operator, with its rights.
actions:
  # Modules that the image can import, as in [billing.actions]. A package's entry points need no listing.
  modules: []
  # Python source by file name, as with --set-file 'actions.files.billing\.py=billing.py'. A change rolls the Pods.
  files: {}
  # The same from a ConfigMap in the release's namespace, as in {name: billing, keys: [billing.py]}. Restart the Pods
  # when it changes.
  existingConfigMap:
    name: ""
    keys: []
  # Actions that no Workflow may use, as in [sql, mcp].
  disabled: []

# The API by which outside workers claim `external` steps, and programs answer queries, at the Service
# <fullname>-workers. See docs/guides/workers.md and docs/guides/programs.md.
workers:
  enabled: true
  # Take only tokens that were made for this audience, as in stepwell. Empty takes those that the API server does.
  audience: ""
  tls:
    # A Secret with tls.crt and tls.key for <fullname>-workers.<namespace>.svc. Empty for plain HTTP, over which
    # workers' tokens travel in the clear.
    secretName: ""

crds:
  # They are upgraded with the release, and stay when it is uninstalled. Turn this off in all releases but one.
  install: true

rbac:
  # Lets the operator get Secrets in the namespaces that it serves. Without it, an action that names a Secret fails.
  # A Job still gets its Secrets, but its output is not redacted, and its log is left out of the step's message.
  readSecrets: true
  # Adds Workflows, runs and signals to the built-in view, edit and admin roles.
  aggregate: true

serviceAccount:
  annotations: {}

admission:
  # Users who may restore what the operator recorded: blobs, statuses, and who did what to a run. For backup tools, as
  # in [system:serviceaccount:velero:velero]. They can make the operator run anything, and approve in anyone's name.
  trustedUsers: []

webhook:
  # A secret of 32 to 64 lower-case letters and digits, by which the operator knows that a WorkflowQuery comes from the
  # API server. Empty for a random one that upgrades keep. `helm template` and Argo CD make a new one each time.
  queryKey: ""
  # For an operator outside the cluster, as in https://192.0.2.7:9443. Empty for the chart's Service.
  url: ""
  certificate:
    # helm:         made at install, valid for ten years, and kept by upgrades.
    # cert-manager: issued and renewed by cert-manager.
    # secret:       your own. With `helm template` or Argo CD, `helm` would make a new one at every render.
    source: helm
    # For helm. Raise it to replace the certificate, which takes three upgrades: to trust the new one, to serve it, and
    # to stop trusting the old one. See docs/start/install.md.
    generation: 1
    # For cert-manager, as in {kind: ClusterIssuer, name: internal}. Empty for a self-signed authority.
    issuerRef: {}
    # For secret: a Secret with tls.crt and tls.key for <fullname>-webhook.<namespace>.svc, and its authority in PEM.
    secretName: ""
    caBundle: ""

postgres:
  # off:      runs work, and their history goes when retention deletes them.
  # bundled:  one instance on one volume, with no backups.
  # external: your own.
  mode: "off"
  # How long after its end a run that has left the cluster stays in Postgres, such as 90d. Empty for ever.
  retention: ""
  external:
    # A Secret in the release's namespace, and its key that holds postgresql://USER:PASSWORD@HOST:5432/DATABASE.
    secretName: ""
    secretKey: url
  bundled:
    image: postgres:17
    # A Secret with the key `password`, for `helm template` and Argo CD. Empty for a random password, whose Secret
    # outlives the release, as the volume does.
    passwordSecretName: ""
    # Kubernetes does not let these two change after the install. An empty class means the cluster's default.
    storage: 8Gi
    storageClassName: ""
    resources:
      requests: {cpu: 100m, memory: 256Mi}
      limits: {memory: 1Gi}
    # 999 is the image's `postgres` user.
    podSecurityContext:
      runAsNonRoot: true
      runAsUser: 999
      runAsGroup: 999
      fsGroup: 999
      fsGroupChangePolicy: OnRootMismatch
      seccompProfile: {type: RuntimeDefault}
    nodeSelector: {}
    tolerations: []

monitoring:
  # These two need the Prometheus Operator's CRDs. `labels` are those by which your Prometheus selects them.
  serviceMonitor:
    enabled: false
    labels: {}
    interval: 30s
  prometheusRule:
    enabled: false
    labels: {}
    # The names of alerts to leave out.
    disabled: []
    # Where the runbook is published, so that each alert links to its entry.
    runbookUrl: ""
  # A ConfigMap for Grafana's dashboard sidecar.
  dashboard:
    enabled: false
    labels: {grafana_dashboard: "1"}

networkPolicy:
  # Closes all ports of the operator but those below, and lets only the operator reach the bundled Postgres.
  enabled: false
  # NetworkPolicy peers. Empty admits everyone. The webhooks' caller is the API server, which is seldom a Pod.
  webhookFrom: []
  metricsFrom: []
  workersFrom: []
  # Peers that may reach the bundled Postgres, beside the operator.
  postgresFrom: []
  # Egress rules. Empty allows all. A list must cover DNS, the API server, Postgres and whatever `http` steps call.
  egress: []

podDisruptionBudget:
  enabled: false
  maxUnavailable: 1

# The rest is for the operator's Pods.

resources:
  requests: {cpu: 100m, memory: 256Mi}
  # At worst four expression processes take 512 MiB each, which leaves 1 GiB to the operator.
  limits: {memory: 3Gi}

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  seccompProfile: {type: RuntimeDefault}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}

podLabels: {}
podAnnotations: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
# Empty spreads the replicas over nodes where that is possible.
topologySpreadConstraints: []

extraEnv: []
extraVolumes: []
extraVolumeMounts: []
