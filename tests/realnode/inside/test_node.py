"""The real node is as harsh as the nodes that users have. These tests run inside it, and do not install Stepwell."""

import json
import os
from contextlib import closing
from pathlib import Path

import pytest

from hack import binaries
from hack.realnode.machine import INSIDE_VARIABLE
from tests.support.api import Api
from tests.support.cluster import ClusterUnderTest
from tests.support.namespace import Namespace
from tests.support.waiting import until

USER = {"runAsUser": 1000, "runAsGroup": 1000}
WRITE = "stat -c '%u %g %a' /data; touch /data/file"


def shell(script, **container):
    return {"image": "busybox:1.37", "command": ["sh", "-c", script], **container}


# Each Pod's container and security context. They all start at once, since the kubelet looks at disks only every 10 s.
PODS = {
    "new-disk": (shell(WRITE), USER),
    "fs-group": (shell(WRITE), USER | {"fsGroup": 2000}),
    "fills-disk": (
        shell("head -c 8000000 /dev/zero > /file; sleep 600", resources={"limits": {"ephemeral-storage": "1Mi"}}),
        {},
    ),
    "fills-memory": (shell("exec dd if=/dev/zero of=/dev/null bs=200M", resources={"limits": {"memory": "32Mi"}}), {}),
    "fills-log": (shell("echo first; yes $(printf %01000d 0) | head -n 12000; sleep 600"), {}),
    "network": (shell("nc kubernetes.default 443 -e true && ! nslookup outside.invalid"), {}),
    "nonroot": ({"image": "stepwell-test-nonroot:1", "command": ["id"]}, {}),
    "noshell": ({"image": "stepwell-test-noshell:1", "command": ["/echo", "hello"]}, {"runAsNonRoot": True}),
    "noshell-sh": ({"image": "stepwell-test-noshell:1", "command": ["sh"]}, {}),
    "users": ({"image": "python:3.11-slim", "command": ["cut", "-d:", "-f3", "/etc/passwd"]}, {}),
}
WITH_CLAIMS = ("new-disk", "fs-group")


@pytest.fixture(scope="module")
def pods(tmp_path_factory):
    if not os.environ.get(INSIDE_VARIABLE):
        pytest.exit("These tests run inside a real node: make node-test ARGS=tests/realnode/inside", returncode=4)
    cluster = ClusterUnderTest(Path(os.environ["KUBECONFIG"]), binaries.ensure("kubectl") / "kubectl")
    with closing(Api(cluster, tmp_path_factory.mktemp("kubectl"))) as api, closing(Namespace(api)) as namespace:
        for name, (container, security) in PODS.items():
            spec = {"restartPolicy": "Never", "terminationGracePeriodSeconds": 1, "securityContext": security}
            if name in WITH_CLAIMS:
                claim = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "1Gi"}}}
                namespace.create("PersistentVolumeClaim", name, spec=claim)
                spec["volumes"] = [{"name": "data", "persistentVolumeClaim": {"claimName": name}}]
                container = container | {"volumeMounts": [{"name": "data", "mountPath": "/data"}]}
            namespace.create("Pod", name, spec=spec | {"containers": [{"name": "main", **container}]})
        yield namespace


def ended(pods, name):
    def status():
        found = pods.get("Pod", name)["status"]
        return found["phase"] in ("Succeeded", "Failed") and found

    return until(status, f"the Pod {name} to end")


def outcome(pods, name):
    return ended(pods, name)["phase"], pods.kubectl("logs", name).stdout


def termination(pods, name):
    return ended(pods, name)["containerStatuses"][0]["state"]["terminated"]


def test_a_new_volume_belongs_to_root(pods):
    phase, log = outcome(pods, "new-disk")
    assert phase == "Failed"
    assert set(log.splitlines()) == {"0 0 755", "touch: /data/file: Permission denied"}


def test_a_volume_is_given_to_the_pods_fs_group(pods):
    assert outcome(pods, "fs-group") == ("Succeeded", "0 2000 2775\n")


def test_a_pod_finds_and_reaches_services_but_no_name_outside(pods):
    phase, log = outcome(pods, "network")
    assert phase == "Succeeded"
    assert "NXDOMAIN" in log


def test_the_test_images_lack_what_their_names_say(pods):
    assert outcome(pods, "nonroot")[1].startswith("uid=1000 ")
    assert outcome(pods, "noshell") == ("Succeeded", "hello\n")
    assert termination(pods, "noshell-sh")["reason"] == "StartError"


def test_the_python_image_has_only_debians_own_users(pods):
    assert {int(uid) for uid in outcome(pods, "users")[1].split()} - set(range(100)) == {65534}


def test_a_container_over_its_memory_limit_is_killed(pods):
    assert termination(pods, "fills-memory")["exitCode"] == 137


def test_a_long_log_is_rotated(pods):
    until(lambda: list(Path("/var/log/pods").glob(f"{pods.name}_fills-log_*/main/0.log.*")), "a rotated file")
    until(lambda: pods.kubectl("logs", "fills-log", "--limit-bytes=5", check=False).stdout != "first", "a new file")


def test_a_pod_over_its_storage_limit_is_evicted(pods):
    status = ended(pods, "fills-disk")
    assert status["reason"] == "Evicted"
    assert "ephemeral" in status["message"]


def test_the_kubelet_has_no_feature_gate_and_keeps_its_eviction_signals(pods):
    config = json.loads(pods.kubectl("get", "--raw=/api/v1/nodes/node/proxy/configz").stdout)["kubeletconfig"]
    assert not config.get("featureGates")
    assert config["evictionHard"].keys() >= {"memory.available", "nodefs.available", "nodefs.inodesFree"}
