"""Who started, suspended, resumed and cancelled a run."""

import pytest

from tests.support.api import RefusedError, path_of, typed
from tests.support.namespace import Run
from tests.support.steps import FOR_EVER, call, constant, job

RUNS = {"workflowruns.stepwell.dev": "create get patch"}


def start_as(user, name, claim):
    metadata = {"name": name, "annotations": {"stepwell.dev/started-by": claim}}
    resource = typed("WorkflowRun", {"metadata": metadata, "spec": {"workflow": "main"}})
    return Run(user, user.api.call("POST", path_of("WorkflowRun", user.name), resource))


def test_each_deed_is_recorded_with_its_note_and_cancel_stops_the_work(namespace, service, tables):
    ada, bob = namespace.as_user("ada", RUNS), namespace.as_user("system:bob", RUNS)
    held = service.endpoint(held=True)
    namespace.define("main", call("wait", held), job(FOR_EVER), constant(who="{{ run.startedBy }}"))
    run = Run(namespace, ada.start("main").resource)
    run.pod("Running")
    bob.patch("WorkflowRun", run.name, {"spec": {"suspend": True, "note": "freeze"}})
    assert run.until(lambda status: status["phase"] == "Suspended", "suspension")["suspendedBy"] == "system:bob"
    ada.patch("WorkflowRun", run.name, {"spec": {"suspend": None, "note": "thaw"}})
    run.until(lambda status: status["phase"] == "Running", "resumption")
    bob.patch("WorkflowRun", run.name, {"spec": {"cancel": True, "note": "enough"}})
    status = run.finished()
    assert (status["phase"], status["steps"]["note"]["output"]) == ("Cancelled", {"who": "ada"})
    run.wait_until_no_pods()
    tables.assert_whole(run)
    assert [
        (each["type"], each["data"]["by"], each["data"].get("note"))
        for each in tables.events(run)
        if "by" in each["data"]
    ] == [
        ("RunStarted", "ada", None),
        ("RunSuspended", "system:bob", "freeze"),
        ("RunResumed", "ada", "thaw"),
        ("CancelRequested", "system:bob", "enough"),
    ]
    with pytest.raises(RefusedError, match="cannot be taken back"):
        ada.patch("WorkflowRun", run.name, {"spec": {"cancel": False}})


def test_a_claim_to_be_someone_else_is_replaced_by_the_truth(namespace):
    mallory = namespace.as_user("mallory", RUNS)
    run = start_as(mallory, "claimed", "1:ada")
    for claim in ("1:ada", None):
        mallory.patch("WorkflowRun", run.name, {"metadata": {"annotations": {"stepwell.dev/started-by": claim}}})
    mallory.patch("WorkflowRun", run.name, {"spec": {"cancel": True}})
    status = run.finished()
    assert (status["phase"], status["startedBy"], status["cancelledBy"]) == ("Cancelled", "mallory", "mallory")


def test_while_the_operator_is_down_the_actor_is_unknown_and_cannot_be_claimed(namespace, operator):
    mallory = namespace.as_user("mallory", RUNS)
    namespace.define("main", {"name": "nap", "sleep": "1h"})
    operator.stop()
    with pytest.raises(RefusedError, match="Stepwell sets it"):
        start_as(mallory, "claimed", "1:ada")
    run = mallory.start("main")
    mallory.patch("WorkflowRun", run.name, {"spec": {"cancel": True}})
    operator.start()
    assert (run.finished()["startedBy"], run.status["cancelledBy"]) == ("unknown", "unknown")
