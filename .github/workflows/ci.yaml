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
  # Not .ci/run, whose `make node-test` needs Debian. The job on kind runs the same tests.
  checks:
    name: Lint and tests, on Kubernetes ${{ matrix.version }}
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - {version: "1.34", origin: conda}
          - {version: "1.37", origin: source}
    env:
      STEPWELL_KUBERNETES: ${{ matrix.origin }}
    steps:
      - uses: actions/checkout@v5
        with: {persist-credentials: false}
      - uses: actions/setup-python@v6
        with: {python-version: "3.11"}
      - uses: mamba-org/setup-micromamba@v2
        if: matrix.origin == 'conda'
        with: {init-shell: none}
      - name: Keep the programs that are built from source
        uses: actions/cache@v4
        with:
          path: |
            ~/.cache/stepwell/controlplane-*
            !~/.cache/stepwell/controlplane-*-conda-*
          key: controlplane-${{ matrix.origin }}-${{ runner.arch }}-${{ hashFiles('hack/controlplane/go.sum') }}
      - run: make lint
      - run: make test

  cluster:
    name: The chart and the image, on kind
    runs-on: ubuntu-24.04
    timeout-minutes: 35
    steps:
      - uses: actions/checkout@v5
        with: {persist-credentials: false}
      - uses: actions/setup-python@v6
        with: {python-version: "3.11"}
      # The tests take their Helm from conda-forge.
      - uses: mamba-org/setup-micromamba@v2
        with: {init-shell: none}
      - name: Install kind
        run: |
          GOBIN="$RUNNER_TEMP/bin" go install "$KIND"
          echo "$RUNNER_TEMP/bin" >> "$GITHUB_PATH"
          echo "KUBECONFIG=$RUNNER_TEMP/kubeconfig" >> "$GITHUB_ENV"
      - run: STEPWELL_TEST_IMAGES=1 make kind
      - run: make cluster-test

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
