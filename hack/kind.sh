#!/bin/sh
# Builds the image and installs the chart on a kind cluster. Arguments go to Helm. Safe to repeat.
set -eu
cd "$(dirname "$0")/.."

cluster=$(sed -n 's/^name: *//p' kind-config.yaml)
context="kind-$cluster"
namespace=stepwell

fail() {
  printf '%s\n' "$@" >&2
  exit 1
}

need() {
  command -v "$1" >/dev/null ||
    fail "make kind needs $1, which is not on the PATH. Install it: $2" \
      "Or try 'make up', which runs a cluster without Docker."
}

need docker https://docs.docker.com/get-docker/
need kind https://kind.sigs.k8s.io/docs/user/quick-start/
need helm https://helm.sh/docs/intro/install/
docker info >/dev/null 2>&1 ||
  fail "Docker does not answer. Start it, or see what 'docker info' says." \
    "Or try 'make up', which runs a cluster without Docker."

docker build --tag stepwell:dev .
# A tag that follows the content makes Helm replace the Pods when the code has changed.
id=$(docker image inspect --format '{{.Id}}' stepwell:dev)
tag=dev-$(printf '%.12s' "${id#sha256:}")
docker tag stepwell:dev "stepwell:$tag"

if kind get clusters | grep -qxF "$cluster"; then
  kind export kubeconfig --name "$cluster"
else
  kind create cluster --config kind-config.yaml --wait 3m
fi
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
