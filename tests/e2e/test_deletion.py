"""Runs that are deleted, by hand or by retention."""

from tests.support.steps import FOR_EVER, action, call, constant, job
from tests.support.waiting import until


def test_deleting_a_run_stops_its_job_and_its_call(namespace, service, tables):
    gate = service.endpoint(held=True)
    run = namespace.run(job(FOR_EVER), call("wait", gate))
    run.pod("Running")
    held = gate.called()
    run.delete()
    until(lambda: held.hung_up, "the call to be dropped")
    run.wait_until_no_pods()
    assert tables.row(run, "deleted_at")["finished_at"] is None


def test_a_name_can_be_used_again(namespace, tables):
    first = namespace.run(job("true"), name="flow")
    old_job = first.succeeded()["steps"]["work"]["job"]
    first.delete()
    second = namespace.start("flow", "flow")
    assert second.succeeded()["steps"]["work"]["job"] != old_job
    tables.row(first, "deleted_at")
    assert tables.row(second)["deleted_at"] is None


def test_retention_goes_by_the_outcome(namespace, tables):
    retention = {"succeeded": "500ms", "failed": "1h"}
    failed = namespace.run(action("stop", "fail"), retention=retention)
    by_default = namespace.run(constant())
    failed.failed()
    by_default.succeeded()
    expired = namespace.run(job("true"), retention=retention)
    namespace.wait_until_gone("WorkflowRun", expired.name)
    expired.wait_until_no_pods()
    assert tables.row(expired, "deleted_at")["phase"] == "Succeeded"
    assert {run["metadata"]["name"] for run in namespace.list("WorkflowRun")} == {failed.name, by_default.name}
