"""Tells what these tests made from what somebody needs, since they replace the release and delete its namespace."""

import json

from hack.release import NAME, NAMESPACE

_LABEL = "stepwell.dev/made-by-tests"
MARK = f"{_LABEL}=true"
_TEST_NAMESPACES = "stepwell-test-"


def foreign_things(release):
    """Stepwell's things in the cluster that the tests did not make, in words."""
    get = release.commands.get
    own = (NAMESPACE, NAME) if _has_marked_release(release) else None
    found = set()
    # Not Helm's own list, which lacks what Argo CD installs.
    for account in get("serviceaccounts", "--all-namespaces", "--selector=app.kubernetes.io/name=stepwell")["items"]:
        namespace, name = account["metadata"]["namespace"], account["metadata"]["labels"]["app.kubernetes.io/instance"]
        if (namespace, name) != own:
            found.add(f"the release {name} in namespace {namespace}")
    for namespace in get("namespaces", f"--field-selector=metadata.name={NAMESPACE}")["items"]:
        if not own and _LABEL not in namespace["metadata"]["labels"]:
            found.add(f"the namespace {NAMESPACE}")
    for kind in ("workflows.stepwell.dev", "workflowruns.stepwell.dev"):
        if release.commands.kubectl("get", "crd", kind, "--ignore-not-found", "--output=name"):
            namespaces = {each["metadata"]["namespace"] for each in get(kind, "--all-namespaces")["items"]}
            found |= {f"{kind} in namespace {each}" for each in namespaces if not each.startswith(_TEST_NAMESPACES)}
    return sorted(found)


def remove_own_things(release, wait):
    """Also what an interrupted session left. Like any uninstall, it keeps the CRDs."""
    if _has_marked_release(release):
        release.uninstall()
    kubectl = release.commands.kubectl
    names = [each["metadata"]["name"] for each in release.commands.get("namespaces")["items"]]
    if of_tests := [name for name in names if name.startswith(_TEST_NAMESPACES)]:
        kubectl("delete", "namespace", *of_tests, "--ignore-not-found", "--wait=false")
    kubectl("delete", "namespace", NAMESPACE, "--ignore-not-found", f"--wait={wait}", "--timeout=150s")


def _has_marked_release(release):
    states = ("--deployed", "--failed", "--pending", "--uninstalling")
    return bool(json.loads(release.helm("list", *states, f"--selector={MARK}", "--output=json")))
