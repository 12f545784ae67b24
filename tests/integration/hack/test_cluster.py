import os
import stat
import sys

import pytest

from hack.cluster import Cluster
from tests.support.waiting import has_ended


@pytest.fixture(scope="module")
def own_cluster(local_cluster, tmp_path_factory):
    """One that the tests may break."""
    cluster = Cluster(tmp_path_factory.mktemp("own") / "with space", mount_namespaces=False)
    cluster.start()
    yield cluster
    cluster.stop()


def test_pod_security_is_enforced(local_cluster, new_namespace):
    namespace = new_namespace(local_cluster, {"pod-security.kubernetes.io/enforce": "restricted"})
    with pytest.raises(namespace.Refused, match="violates PodSecurity"):
        namespace.run()


def test_a_quota_is_enforced(namespace, eventually):
    namespace.create("resourcequotas", "none", spec={"hard": {"pods": "0"}})
    eventually(lambda: namespace.find("resourcequotas/none")["status"].get("used"))

    def is_refused():
        try:
            namespace.run()
        except namespace.Refused as refusal:
            return "exceeded quota" in str(refusal)

    assert eventually(is_refused)


def test_it_listens_only_on_loopback_and_keeps_its_credentials_private(local_cluster):
    sockets = [each for daemon in local_cluster.daemons.values() for each in daemon.process.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
    for path in [local_cluster.kubeconfig, *(local_cluster.directory / "credentials").iterdir()]:
        assert stat.S_IMODE(path.stat().st_mode) == 0o600


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_rewritten_paths_survive_a_space_in_the_directory(own_cluster, new_namespace):
    pod = new_namespace(own_cluster).run("printf fine > /dev/termination-log").finished()
    assert pod.state("terminated")["message"] == "fine"


def test_pods_outlast_a_restart_of_the_api_server(own_cluster, new_namespace, gate, eventually):
    namespace, server = new_namespace(own_cluster), own_cluster.server
    pod = namespace.run(gate.wait).running()
    own_cluster.stop_component("kube-apiserver", kill=True)
    gate.open()
    own_cluster.start_component("kube-apiserver")
    assert own_cluster.server == server
    eventually(lambda: pod.refresh().phase == "Succeeded")
    assert namespace.run().finished().phase == "Succeeded"


@pytest.mark.parametrize("kill", [False, True])
def test_containers_end_with_the_node_and_never_run_twice(own_cluster, new_namespace, eventually, kill):
    pod = new_namespace(own_cluster).run("sleep 600 & echo $!; wait").printed("\n")
    pid = int(pod.log())
    assert os.getpgid(pid) != pid
    own_cluster.stop_component("node", kill=kill)
    eventually(lambda: has_ended(pid))
    own_cluster.start()
    assert pod.finished().state("terminated")["reason"] == "ContainerStatusUnknown"
    assert pod.log() == f"{pid}\n"
