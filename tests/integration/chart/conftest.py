"""These tests install and uninstall, so they have a cluster of their own."""

import os
from contextlib import closing

import pytest

from hack.cluster import Cluster
from hack.commands import Commands
from hack.files import remove_tree
from hack.release import NAMESPACE, Release
from tests.support.api import Api
from tests.support.cluster import ensure_programs
from tests.support.namespace import Namespace
from tests.support.operator_process import Operator


@pytest.fixture(scope="package")
def own_cluster(pytestconfig, tmp_path_factory):
    if os.environ.get("STEPWELL_TEST_CLUSTER") == "kubeconfig":
        pytest.skip("needs a local cluster: unset STEPWELL_TEST_CLUSTER")
    ensure_programs(pytestconfig)
    cluster = Cluster(tmp_path_factory.mktemp("chart-cluster"))
    cluster.start()
    yield cluster
    cluster.stop()
    remove_tree(cluster.directory / "etcd")


@pytest.fixture(scope="package")
def api(own_cluster):
    with closing(Api(own_cluster, own_cluster.directory / "cache" / "kubectl")) as api:
        yield api


@pytest.fixture(scope="package")
def release(own_cluster, api):
    api.kubectl("create", "namespace", NAMESPACE)
    return Release(Commands(own_cluster.kubeconfig, own_cluster.directory / "cache"), own_cluster)


@pytest.fixture(scope="module")
def operator(release, tmp_path_factory):
    """Neither installed nor started yet."""
    operator = Operator(release, {}, tmp_path_factory.mktemp("operator"))
    yield operator
    operator.stop()
    operator.check()


@pytest.fixture(scope="module")
def namespace(api):
    return Namespace(api)
