"""The chart and its image, in the cluster that KUBECONFIG names. These tests use nothing but that cluster's API."""

import os
import shutil
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pytest

from hack.commands import Commands
from hack.errors import SetupError
from hack.release import Release
from tests.cluster import reports
from tests.cluster.installation import Installation
from tests.cluster.operator_pods import OperatorPods
from tests.cluster.ownership import foreign_things, remove_own_things
from tests.support.api import Api
from tests.support.cluster import ClusterUnderTest, ensure_programs
from tests.support.namespace import Namespace

# The first needs a fresh install. A change of values costs a rollout, so modules that share theirs are together.
_FIRST = (
    "test_install",
    "test_leader",
    "test_jobs",
    "test_examples",
    "test_confinement",
    "test_postgres",
    "test_upgrade",
)
_WATCHED = pytest.StashKey[tuple[Api, OperatorPods]]()
_NAMESPACES = pytest.StashKey[list[Namespace]]()


def pytest_collection_modifyitems(items):
    def place(item):
        return next((index for index, name in enumerate(_FIRST) if item.path.name.startswith(name)), len(_FIRST))

    items.sort(key=place)


@pytest.fixture(scope="session")
def cluster(pytestconfig):
    kubeconfig = Path(os.environ.get("KUBECONFIG", ""))
    if not kubeconfig.is_file():
        pytest.exit("tests/cluster needs KUBECONFIG to name one file. `make node-test` brings its own.", returncode=4)
    kubectl = shutil.which("kubectl") or ensure_programs(pytestconfig, "kubectl") / "kubectl"
    ensure_programs(pytestconfig, "helm")
    return ClusterUnderTest(kubeconfig.absolute(), Path(kubectl))


@pytest.fixture(scope="session")
def release(cluster, tmp_path_factory):
    """Not installed yet, in a cluster where nobody else uses Stepwell."""
    release = Release(Commands(cluster.kubeconfig, tmp_path_factory.mktemp("cache"), cluster.kubectl))
    try:
        found = foreign_things(release)
    except SetupError as error:
        pytest.exit(f"Cannot look into the cluster that KUBECONFIG names: {error}", returncode=4)
    if found:
        problem = f"The cluster has {', '.join(found)}, which these tests did not make and could harm."
        pytest.exit(f"{problem} Have KUBECONFIG name a throwaway cluster.", returncode=4)
    remove_own_things(release, wait=True)
    yield release
    remove_own_things(release, wait=False)


@pytest.fixture(scope="session")
def api(cluster, release, tmp_path_factory):
    """An administrator's client."""
    with closing(Api(cluster, tmp_path_factory.mktemp("kubectl-cache"))) as api:
        yield api


@pytest.fixture(scope="session", autouse=True)
def installation(pytestconfig, cluster, release, api, tmp_path_factory):
    """In whatever state the last test left it: begin with `installation.upgrade(values)`, as `namespace` does."""
    logs = tmp_path_factory.mktemp("operator")
    kubectl = [cluster.kubectl, f"--kubeconfig={cluster.kubeconfig}", f"--cache-dir={logs / 'cache'}"]
    with closing(OperatorPods(api, kubectl, logs)) as pods:
        pytestconfig.stash[_WATCHED] = api, pods
        installation = Installation(release, api, pods)
        installation.install()
        yield installation
        pods.check()


@pytest.fixture(autouse=True)
def check_operator(installation):
    yield
    installation.pods.check()


@contextmanager
def _namespace_maker(config, api):
    in_use = config.stash.setdefault(_NAMESPACES, [])
    with ExitStack() as endings:

        def make(labels=None):
            namespace = endings.enter_context(closing(Namespace(api, labels)))
            in_use.append(namespace)
            endings.callback(in_use.remove, namespace)
            return namespace

        yield make


@pytest.fixture(scope="module")
def new_namespace(pytestconfig, api):
    """Makes namespaces that last for the module, and leaves the installation as it is."""
    with _namespace_maker(pytestconfig, api) as make:
        yield make


@pytest.fixture(scope="module")
def module_namespace(installation, new_namespace):
    """For a module that starts many runs at once, with no values."""
    installation.upgrade({})
    return new_namespace()


@pytest.fixture
def namespace(pytestconfig, api, installation):
    """The test's own, served with no values."""
    installation.upgrade({})
    with _namespace_maker(pytestconfig, api) as make:
        yield make()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.failed and _WATCHED in item.config.stash:
        api, pods = item.config.stash[_WATCHED]
        try:
            report.sections.extend(reports.sections(api, item.config.stash.get(_NAMESPACES, []), pods))
        except Exception as error:  # noqa: BLE001 - the failure may be that the API server is down
            report.sections.append(("the cluster", f"cannot be described: {error}"))
    return report
