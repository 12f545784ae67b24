#!/bin/sh
# Builds the image and installs the chart on a kind cluster. Arguments go to Helm. Safe to repeat.
# With STEPWELL_TEST_IMAGES=1 it loads the images that tests/cluster needs, and installs nothing.
set -eu
cd "$(dirname "$0")/.."

cluster=$(sed -n 's/^name: *//p' kind-config.yaml)
context="kind-$cluster"
namespace=stepwell
for_tests=${STEPWELL_TEST_IMAGES:-0}

fail() {
  printf '%s\n' "$@" >&2
  exit 1
}

need() {
  command -v "$1" >/dev/null ||
    fail "make kind needs $1, which is not on the PATH. Install it: $2" \
      "Or try 'make up', which runs a cluster without Docker."
}

ensure_cluster() {
  if kind get clusters | grep -qxF "$cluster"; then
    kind export kubeconfig --name "$cluster"
  else
    kind create cluster --config kind-config.yaml --wait 3m
  fi
}

case $for_tests in
0 | 1) ;;
*) fail "STEPWELL_TEST_IMAGES is '$for_tests', but must be 1 or 0." ;;
esac
need docker https://docs.docker.com/get-docker/
need kind https://kind.sigs.k8s.io/docs/user/quick-start/
[ "$for_tests" = 1 ] || need helm https://helm.sh/docs/intro/install/
docker info >/dev/null 2>&1 ||
  fail "Docker does not answer. Start it, or see what 'docker info' says." \
    "Or try 'make up', which runs a cluster without Docker."

if [ "$for_tests" = 1 ]; then
  # The name that the chart asks for when it is given no values.
  set -- "stepwell:$(sed -n 's/^appVersion: *"\{0,1\}\([^"]*\).*/\1/p' charts/stepwell/Chart.yaml)"
  docker build --tag "$1" .
  for file in tests/cluster/images/*.Dockerfile; do
    name=${file##*/}
    image=stepwell-test-${name%.Dockerfile}:1
    docker build --tag "$image" --file "$file" tests/cluster/images
    set -- "$@" "$image"
  done
  ensure_cluster
  kind load docker-image "$@" --name "$cluster"
  echo "The images are loaded. Next: KUBECONFIG=${KUBECONFIG:-~/.kube/config} make cluster-test"
  exit
fi

docker build --tag stepwell:dev .
# A tag that follows the content makes Helm replace the Pods when the code has changed.
id=$(docker image inspect --format '{{.Id}}' stepwell:dev)
tag=dev-$(printf '%.12s' "${id#sha256:}")
docker tag stepwell:dev "stepwell:$tag"

ensure_cluster
kind load docker-image "stepwell:$tag" --name "$cluster"

helm upgrade --install stepwell charts/stepwell --kube-context "$context" --namespace "$namespace" --create-namespace \
  --set-string "image.repository=stepwell,image.tag=$tag" --wait --timeout 5m "$@" ||
  fail "The chart did not install. If Helm gave up waiting, see why:" \
    "  kubectl --context $context --namespace $namespace describe pods"

cat <<NEXT

Stepwell is running, and kubectl now uses the context $context. Next:
  kubectl apply -f examples/hello.yaml
  kubectl get swr --watch
After a change, run 'make kind' again. To remove it all: kind delete cluster --name $cluster
NEXT
