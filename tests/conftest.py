"""The cluster and the Postgres that the tests share. Each starts when a test first asks for it."""

import asyncio
import os
import shutil
import signal
from pathlib import Path

import pytest

from hack.cluster import PROGRAMS, Cluster
from hack.files import remove_tree
from hack.postgres import Postgres
from tests.support.cluster import ClusterUnderTest, ensure_programs
from tests.support.runtime import World

_TESTS = Path(__file__).resolve().parent


def pytest_configure():
    # A shell has what it starts in the background ignore Ctrl-C, and the commands under test would inherit that.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    # The same goes for nohup. A handler, unlike an ignored signal, is not inherited.
    if signal.getsignal(signal.SIGHUP) is signal.SIG_IGN:
        signal.signal(signal.SIGHUP, lambda *_: None)


def pytest_ignore_collect(collection_path):
    # They install into whatever cluster KUBECONFIG names, or need root. pytest does not ask about a path it was given.
    return collection_path.resolve() in (_TESTS / "cluster", _TESTS / "realnode") or None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # Each of these two folders stays in one process, to share its servers. They wait a lot, so a third process helps.
    for item in items:
        file = item.nodeid.partition("::")[0]
        group = next((folder for folder in ("e2e", "integration") if file.startswith(f"tests/{folder}/")), file)
        item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(scope="session")
def cluster(pytestconfig, tmp_path_factory):
    """A fresh local cluster, or with STEPWELL_TEST_CLUSTER=kubeconfig the one that KUBECONFIG names."""
    choice = os.environ.get("STEPWELL_TEST_CLUSTER") or "local"
    if choice == "kubeconfig":
        kubeconfig = Path(os.environ.get("KUBECONFIG", ""))
        if not kubeconfig.is_file():
            pytest.exit("STEPWELL_TEST_CLUSTER=kubeconfig needs KUBECONFIG to name one file.", returncode=4)
        kubectl = shutil.which("kubectl") or ensure_programs(pytestconfig, "kubectl") / "kubectl"
        ensure_programs(pytestconfig, "helm")
        yield ClusterUnderTest(kubeconfig.absolute(), Path(kubectl))
        return
    if choice != "local":
        pytest.exit(f"STEPWELL_TEST_CLUSTER is {choice!r}, but must be 'local' or 'kubeconfig'.", returncode=4)
    ensure_programs(pytestconfig, *PROGRAMS, "helm")
    local = Cluster(tmp_path_factory.mktemp("cluster"))
    local.start()
    yield ClusterUnderTest(local.kubeconfig, local.kubectl, local)
    local.stop()
    # The logs stay, for whoever looks into a failure.
    remove_tree(local.directory / "etcd")


@pytest.fixture(scope="session")
def local_cluster(cluster):
    """The `hack.cluster.Cluster` behind `cluster`, for tests that need the node's faults or restart a component."""
    if not cluster.is_local:
        pytest.skip("needs the local cluster: unset STEPWELL_TEST_CLUSTER")
    return cluster.local


@pytest.fixture(scope="session")
def postgres(tmp_path_factory):
    server = Postgres(tmp_path_factory.mktemp("postgres"))
    server.start()
    yield server
    server.stop()
    remove_tree(server.directory / "data")


@pytest.fixture
def user_without_name(monkeypatch):
    """As in a container whose uid is not in its image's /etc/passwd."""
    for variable in ("LOGNAME", "USER", "LNAME", "USERNAME", "PGUSER"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setattr("pwd.getpwuid", {}.__getitem__)


@pytest.fixture
async def world():
    world = World()
    before = asyncio.all_tasks()
    world.start()
    yield world
    await world.crash()
    leaked = {task for task in asyncio.all_tasks() - before if task is not asyncio.current_task()}
    assert not leaked
