"""An operator that cannot work says why in one line, and exits."""

import json
import socket
import subprocess
from dataclasses import replace

import pytest

from hack.cluster import Cluster
from hack.files import remove_tree
from hack.ports import LOOPBACK
from tests.support.launch import Addresses


@pytest.fixture
def error_of(operator):
    operator.install()

    def run(addresses=None, **changes):
        launch = replace(operator.launch, **changes)
        command, environment = launch.command(addresses or Addresses()), launch.environment()
        result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60, check=False)
        assert (result.returncode, result.stdout) == (2, ""), result.stderr
        assert result.stderr.startswith("error: ")
        assert result.stderr.count("\n") == 1, result.stderr
        return result.stderr

    return run


def test_no_kubeconfig(error_of):
    assert "(there is no file ~/.kube/config); set KUBECONFIG" in error_of(kubeconfig=None)


def test_a_kubeconfig_that_is_not_there(error_of, tmp_path):
    assert f"there is no file {tmp_path / 'absent'}" in error_of(kubeconfig=tmp_path / "absent")


def test_an_unreachable_server(error_of, tmp_path):
    # Bound but not listening, so nothing else can be there.
    with socket.socket() as unused:
        unused.bind((LOOPBACK, 0))
        server = f"https://{LOOPBACK}:{unused.getsockname()[1]}"
        settings = {
            "current-context": "down",
            "contexts": [{"name": "down", "context": {"cluster": "down", "user": "nobody"}}],
            "clusters": [{"name": "down", "cluster": {"server": server}}],
            "users": [{"name": "nobody", "user": {"token": "none"}}],
        }
        (kubeconfig := tmp_path / "kubeconfig").write_text(json.dumps(settings))
        assert f"cannot use the cluster at {server}" in error_of(kubeconfig=kubeconfig)


def test_missing_crds(local_cluster, error_of, tmp_path):
    bare = Cluster(tmp_path / "cluster")
    try:
        bare.start()
        message = error_of(kubeconfig=bare.kubeconfig)
    finally:
        bare.stop()
        remove_tree(bare.directory / "etcd")
    assert "no CRD for Workflow, WorkflowRun, WorkflowSignal, WorkflowBlob" in message
    assert "stepwell crds" in message


def test_a_port_in_use(error_of):
    with socket.create_server((LOOPBACK, 0)) as taken:
        port = taken.getsockname()[1]
        message = error_of(Addresses(listen=f"{LOOPBACK}:{port}"))
    assert f"cannot listen on {LOOPBACK}:{port}" in message
    assert "--listen" in message
