name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

env:
  KIND: sigs.k8s.io/kind@v0.33.0

# The runner comes with Docker, Go, Helm and kubectl.
jobs:
  checks:
    name: Lint and tests
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
        with: {persist-credentials: false}
      - uses: actions/setup-python@v6
        with: {python-version: "3.11"}
      - name: Keep the control plane's programs
        uses: actions/cache@v4
        with:
          path: ~/.cache/stepwell/controlplane-*
          key: controlplane-${{ runner.arch }}-${{ hashFiles('hack/controlplane/go.sum') }}
      - run: .ci/run

  examples:
    name: Examples, with the image on kind
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
        with: {persist-credentials: false}
      - name: Install kind
        run: |
          GOBIN="$RUNNER_TEMP/bin" go install "$KIND"
          echo "$RUNNER_TEMP/bin" >> "$GITHUB_PATH"
      - run: make kind
      - name: Run the examples
        run: |
          kubectl apply --filename examples
          kubectl wait workflowruns --all --for=condition=Succeeded --timeout=5m
      - name: Show what went wrong
        if: failure()
        run: |
          kubectl describe workflowruns || true
          kubectl --namespace stepwell describe pods
          kubectl --namespace stepwell logs deployment/stepwell --all-pods

  # On a cluster of its own, since the tests start their own operator, and install their own release.
  end-to-end:
    name: End-to-end tests on kind
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
        with: {persist-credentials: false}
      - uses: actions/setup-python@v6
        with: {python-version: "3.11"}
      - name: Install kind
        run: |
          GOBIN="$RUNNER_TEMP/bin" go install "$KIND"
          echo "$RUNNER_TEMP/bin" >> "$GITHUB_PATH"
      - name: Create the cluster
        run: kind create cluster --config kind-config.yaml --kubeconfig "$RUNNER_TEMP/kubeconfig" --wait 3m
      - name: Run the tests
        env:
          KUBECONFIG: ${{ runner.temp }}/kubeconfig
          STEPWELL_TEST_CLUSTER: kubeconfig
        # The API server is in a container, and reaches the operator's webhook on the runner at the IPv4 gateway.
        run: |
          gateway=$(docker network inspect kind --format '{{range .IPAM.Config}}{{println .Gateway}}{{end}}' | grep -F .)
          STEPWELL_TEST_WEBHOOK_HOST="$gateway" make test ARGS=tests/e2e
