"""Queries over HTTP, as the chart serves them by default."""

import pytest
import urllib3

from tests.support import tally
from tests.support.steps import constant
from tests.support.waiting import until


@pytest.fixture(scope="module")
def shop(operator, new_namespace):
    return tally.serve(operator, new_namespace)


@pytest.fixture(scope="module")
def ask(shop):
    account = f"system:serviceaccount:{shop.name}:default"
    shop.as_user(account, {f"workflowruns.stepwell.dev:{name}": "get" for name in ("sum", "graph", "missing")})
    token = shop.kubectl("create", "token", "default").stdout.strip()

    def ask(replica, run, query="total", body=None, token=token):
        url = f"http://{replica.addresses.workers}/v1/namespaces/{shop.name}/runs/{run}/queries/{query}"
        headers = {"Authorization": f"Bearer {token}"}
        reply = urllib3.request("GET" if body is None else "POST", url, json=body, headers=headers, retries=False)
        return reply.status, reply.json()["result" if reply.status == 200 else "reason"]

    return ask


def test_a_run_answers_while_it_lives_after_its_end_and_after_its_deletion(operator, shop, ask, tables):
    run = shop.start("tally", "sum")
    assert ask(operator, "sum") == (409, "NothingPublished")
    tally.add(run, 4, 4)
    assert ask(operator, "sum", body={"times": 2}) == (200, 8)
    assert ask(operator, "sum", body={"typo": 2}) == (400, "InvalidArguments")
    assert ask(operator, "sum", body={"times": None}) == (422, "QueryFailed")
    assert ask(operator, "sum", body=[]) == ask(operator, "sum", "total?times=2") == (400, "BadRequest")
    assert ask(operator, "sum", "other") == (404, "UnknownQuery")
    tally.add(run, 6, 10)
    tables.assert_whole(run)
    standby = operator.add_replica()
    with operator.frozen():
        assert ask(standby, "sum") == (200, 10)
    run.delete()
    shop.wait_until_gone("WorkflowRun", "sum")
    assert ask(standby, "sum") == (200, 10)


def test_refusals(operator, shop, ask):
    shop.run(constant(), name="graph").finished()
    assert ask(operator, "graph") == (409, "NotAProgram")
    assert ask(operator, "missing") == (404, "NotFound")
    assert ask(operator, "another") == (403, "Forbidden")
    assert ask(operator, "graph", token="made-up") == (401, "Unauthorized")


def test_a_programs_failure_reasons_start_at_zero(operator, shop):
    labels = {"namespace": shop.name, "workflow": "tally"}
    until(lambda: operator.metric("stepwell_run_failures_total", reason="ProgramFailed", **labels) == 0, "the series")
    for reason in ("SideEffectFailed", "JobFailed"):
        assert operator.metric("stepwell_step_failures_total", reason=reason, **labels) == 0
