"""The real operator, as the chart installs it, against the real API server and Postgres."""

from contextlib import ExitStack, closing, contextmanager

import pytest

from hack.commands import Commands
from hack.release import Release
from tests.support.api import Api
from tests.support.namespace import Namespace
from tests.support.operator_process import Operator
from tests.support.service import Service
from tests.support.tables import Tables

_OPERATOR = pytest.StashKey[Operator]()
_NAMESPACES = pytest.StashKey[list[Namespace]]()
_LOG_LINES = 30
_VALUES = {
    "operator": {"allowAddresses": ["loopback"], "jobErrorGrace": "3s", "jobPendingGrace": "5s", "shutdownGrace": "3s"},
    "postgres": {"mode": "external", "external": {"secretName": "test-database"}},
}


@pytest.fixture(scope="session")
def api(cluster, operator, tmp_path_factory):
    """An administrator's client of a cluster that has the chart."""
    with closing(Api(cluster, tmp_path_factory.mktemp("kubectl-cache"))) as api:
        yield api


@pytest.fixture(scope="session")
def tables(postgres):
    return Tables(postgres.create_database())


@pytest.fixture(scope="session")
def service():
    with closing(Service()) as service:
        yield service


@pytest.fixture(scope="session")
def operator(pytestconfig, cluster, tables, tmp_path_factory):
    """In whatever state the last test left it: begin with `operator.serve()`, as `namespace` does."""
    release = Release(Commands(cluster.kubeconfig, tmp_path_factory.mktemp("cache"), cluster.kubectl), cluster.local)
    release.write_secret(_VALUES["postgres"]["external"]["secretName"], {"url": tables.url})
    operator = pytestconfig.stash[_OPERATOR] = Operator(release, _VALUES, tmp_path_factory.mktemp("operator"))
    operator.install()
    yield operator
    with ExitStack() as endings:
        # A webhook that fails closed must not outlive its server.
        endings.callback(release.uninstall)
        endings.callback(operator.check)
        operator.stop()


@pytest.fixture(autouse=True)
def check_operator(pytestconfig):
    yield
    if operator := pytestconfig.stash.get(_OPERATOR, None):
        operator.dismiss_replicas()
        operator.check()


@contextmanager
def _namespace_maker(config, api):
    in_use, own = config.stash.setdefault(_NAMESPACES, []), []

    def make(labels=None):
        own.append(Namespace(api, labels))
        in_use.append(own[-1])
        return own[-1]

    yield make
    for namespace in own:
        in_use.remove(namespace)
        namespace.close()


@pytest.fixture(scope="module")
def new_namespace(pytestconfig, api):
    """Makes namespaces that last for the module, and leaves the operator as it is."""
    with _namespace_maker(pytestconfig, api) as make:
        yield make


@pytest.fixture(scope="module")
def module_namespace(operator, new_namespace):
    """For a module that starts many runs at once under the usual operator."""
    operator.serve()
    return new_namespace()


@pytest.fixture
def namespace(pytestconfig, api, operator):
    """The test's own, served by the usual operator."""
    operator.serve()
    with _namespace_maker(pytestconfig, api) as make:
        yield make()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.failed and (operator := item.config.stash.get(_OPERATOR, None)):
        for namespace in item.config.stash.get(_NAMESPACES, []):
            try:
                runs = namespace.describe()
            except Exception as error:  # noqa: BLE001 - the failure may be that the API server is down
                runs = f"cannot be listed: {error}"
            report.sections.append((f"runs in {namespace.name}", runs))
        report.sections.append(("end of the operator's log", "\n".join(operator.log.splitlines()[-_LOG_LINES:])))
    return report
