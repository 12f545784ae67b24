"""Who a container runs as, and which volumes that user may write to."""

import os
import sys

import pytest

from tests.integration.hack.test_node_claims import SPEC

pytestmark = pytest.mark.usefixtures("mount_namespaces")

NON_ROOT = "stepwell-test-nonroot:1"
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")


@pytest.fixture
def on_claim(namespace):
    namespace.create("persistentvolumeclaims", "data", spec=SPEC)

    def run(script, image=NON_ROOT, **context):
        volumes = [{"name": "data", "persistentVolumeClaim": {"claimName": "data"}}]
        mounts = [{"name": "data", "mountPath": "/pod-data"}]
        spec = {"volumes": volumes, "securityContext": context}
        return namespace.run(script, image=image, volumeMounts=mounts, spec=spec).finished()

    return run


@pytest.mark.parametrize(
    ("image", "of_pod", "of_container", "user"),
    [
        ("busybox", {}, {}, "0:0"),
        (NON_ROOT, {"runAsNonRoot": True}, {}, "1000:1000"),
        (NON_ROOT, {"runAsUser": 5}, {}, "5:0"),
        ("busybox", {"runAsUser": 5, "runAsGroup": 6}, {"runAsUser": 7}, "7:6"),
    ],
)
def test_the_user(namespace, image, of_pod, of_container, user):
    script = "echo $(id -u):$(id -g) > /dev/stderr"
    pod = namespace.run(script, image=image, securityContext=of_container, spec={"securityContext": of_pod})
    assert pod.finished().log() == f"{user}\n"


@pytest.mark.parametrize(
    ("context", "problem"),
    [({}, "container has runAsNonRoot and image will run as root"), ({"runAsUser": 0}, "container's runAsUser breaks")],
)
def test_root_is_refused_under_run_as_non_root(namespace, context, problem):
    pod = namespace.run(securityContext={"runAsNonRoot": True, **context})
    assert pod.waiting("CreateContainerConfigError")["message"].startswith(problem)


def test_any_user_has_python_an_empty_dir_and_a_termination_message(namespace):
    pod = namespace.run(
        f"{os.path.realpath(sys.executable)} -c 'print(1)' > /scratch/file && cat /scratch/file > /dev/termination-log",
        image=NON_ROOT,
        volumeMounts=[{"name": "scratch", "mountPath": "/scratch"}],
        spec={"volumes": [{"name": "scratch", "emptyDir": {}}]},
    )
    assert pod.finished().state("terminated").get("message") == "1\n", pod.log()


def test_only_root_and_the_group_of_a_claim_can_write_to_it(on_claim):
    assert on_claim("echo a > /pod-data/file", image="busybox").phase == "Succeeded"
    refused = on_claim("cat /pod-data/file && touch /pod-data/new")
    assert (refused.phase, refused.log()[:2]) == ("Failed", "a\n")
    assert on_claim("echo b >> /pod-data/file", fsGroup=2000).phase == "Succeeded"
    assert on_claim("touch /pod-data/new").phase == "Failed"
    assert on_claim("touch /pod-data/new", supplementalGroups=[2000]).phase == "Succeeded"


@needs_root
def test_on_root_mismatch_leaves_what_another_user_wrote(on_claim):
    lazy = {"fsGroup": 2000, "fsGroupChangePolicy": "OnRootMismatch"}
    assert on_claim("mkdir /pod-data/in; stat -c '%u:%g %a' /pod-data", "busybox", **lazy).log() == "0:2000 2775\n"
    assert "Permission denied" in on_claim("touch /pod-data/in/file", **lazy).log()
    assert on_claim("touch /pod-data/in/file", fsGroup=2000).phase == "Succeeded"
