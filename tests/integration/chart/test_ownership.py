"""The guard that keeps tests/cluster out of a cluster that somebody uses."""

from hack.release import NAME, NAMESPACE
from tests.cluster.ownership import MARK, foreign_things
from tests.support.api import path_of, typed


def test_only_a_marked_release_and_runs_in_the_tests_namespaces_are_their_own(release, api, namespace):
    release.install({})
    assert foreign_things(release) == [f"the namespace {NAMESPACE}", f"the release {NAME} in namespace {NAMESPACE}"]
    release.install({}, f"--labels={MARK}")
    namespace.start("absent")
    assert foreign_things(release) == []

    run = typed("WorkflowRun", {"metadata": {"name": "precious"}, "spec": {"workflow": "absent"}})
    api.call("POST", path_of("WorkflowRun", "default"), run)
    assert foreign_things(release) == ["workflowruns.stepwell.dev in namespace default"]
    api.call("DELETE", path_of("WorkflowRun", "default", "precious"))
    release.uninstall()
    assert foreign_things(release) == [f"the namespace {NAMESPACE}"]
