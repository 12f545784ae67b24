"""An operator with no database, for named namespaces only, which later gets both."""

from types import SimpleNamespace

import pytest

from hack.release import SERVICE_ACCOUNT
from tests.support.steps import call, chain, constant, job
from tests.support.tables import fold
from tests.support.waiting import until


@pytest.fixture(scope="module")
def small(operator, new_namespace, service):
    first, second, other = new_namespace(), new_namespace(), new_namespace()
    operator.serve(postgres=None, namespaces=[first.name, second.name])
    unserved = other.run(constant())
    gate = service.endpoint(held=True)
    unfinished = first.run(*chain(constant(), call("wait", gate)))
    expired = first.run(constant(), retention={"succeeded": "1ms"})
    finished = [namespace.run(*chain(constant(), job("true"))) for namespace in (first, second)]
    seen = SimpleNamespace(phases=[run.finished()["phase"] for run in finished])
    first.wait_until_gone("WorkflowRun", expired.name)
    gate.called()
    seen.unserved, seen.mirror_up = unserved.status, operator.metric("stepwell_mirror_up")
    operator.kill()
    operator.serve()
    gate.release()
    return SimpleNamespace(seen=seen, finished=finished[0], unfinished=unfinished, unserved=unserved)


def test_runs_need_no_database(small):
    assert small.seen.phases == ["Succeeded", "Succeeded"]
    assert small.seen.mirror_up is None


def test_other_namespaces_are_left_alone(small):
    assert small.seen.unserved == {}
    small.unserved.succeeded()


def test_a_later_database_gets_a_snapshot_of_a_finished_run(small, tables):
    assert tables.row(small.finished)["phase"] == "Succeeded"
    events = tables.events(small.finished)
    assert [(event["seq"], event["type"]) for event in events] == [(1, "Snapshot")]
    assert fold(events) == small.finished.state
    assert len(tables.select("SELECT name FROM stepwell.steps WHERE run_uid = $1", small.finished.uid)) == 2


def test_a_later_database_follows_an_unfinished_run_from_its_snapshot(small, tables):
    small.unfinished.succeeded()
    tables.row(small.unfinished)
    events = tables.events(small.unfinished)
    assert events[0]["type"] == "Snapshot"
    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    assert fold(events) == small.unfinished.state


def test_a_listed_namespace_without_rights_does_not_stop_the_others(operator, new_namespace):
    kept, lost = new_namespace(), new_namespace()
    operator.install(namespaces=[kept.name, lost.name])
    lost.kubectl("delete", "rolebindings", "--all")
    until(lambda: not lost.api.as_user(SERVICE_ACCOUNT).may("list", "pods", lost.name), "the rights to go")
    operator.start()
    kept.run(constant()).succeeded()
    assert (operator.metric("stepwell_namespaces_refused"), operator.get("/healthz").status) == (1, 200)
    assert not [
        line
        for line in operator.logged(level="warning")
        if "cannot sweep" in line["message"] and lost.name in line["message"]
    ]
