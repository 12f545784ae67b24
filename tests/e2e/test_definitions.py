"""Workflow.status, and which definition a run gets."""

from tests.support.steps import call, chain, constant

OUTPUT = {"edition": "{{ steps.note.output.edition }}"}


def edit(namespace, name, edition, **spec):
    namespace.patch("Workflow", name, {"spec": {"steps": [constant(edition=edition)], **spec}})


def test_status_follows_edits(namespace, operator):
    with operator.without_checks(namespace):
        namespace.define("flow", constant() | {"after": ["nowhere"]})
        doomed = namespace.start("flow")
    broken = namespace.checked("flow")
    (ready,) = broken["conditions"]
    assert (ready["type"], ready["status"], broken["observedGeneration"]) == ("Ready", "False", 1)
    (error,) = (error for error in broken["errors"] if error["code"] == "UnknownStep")
    assert error["path"] == "spec.steps[0].after[0]"
    assert "nowhere" in error["message"]
    assert doomed.failed()["reason"] == "InvalidWorkflow"

    edit(namespace, "flow", 1)
    mended = namespace.checked("flow")
    assert (mended["conditions"][0]["status"], mended["observedGeneration"], mended["errors"]) == ("True", 2, [])
    assert namespace.start("flow").succeeded()["fingerprint"] == mended["fingerprint"] != broken["fingerprint"]


def test_a_run_waits_for_its_workflow(namespace):
    run = namespace.start("late")
    held = run.until(lambda status: status.get("reason") == "WorkflowNotFound", "the hold")
    assert held["phase"] == "Pending"
    assert "'late'" in held["message"]
    namespace.define("late", constant(), labels={"team": "books"})
    assert "reason" not in run.succeeded()
    assert run.resource["metadata"]["labels"]["team"] == "books"


def test_bad_input_names_the_field(namespace, operator):
    namespace.define("typed", constant(), input={"count": {"type": "integer"}})
    with operator.without_checks(namespace):
        status = namespace.start("typed", input={"count": "many"}).failed()
    assert status["reason"] == "InvalidInput"
    assert "count" in status["message"]


def test_a_run_gets_the_latest_edit_or_the_version_that_it_names(namespace):
    namespace.define("flow", constant(edition=1), version="v1", output=OUTPUT)
    edit(namespace, "flow", 2, version="v2")
    edit(namespace, "flow", 3, version="v3")
    runs = [namespace.start("flow"), *(namespace.start("flow", version=label) for label in ("v1", "v2", "v3"))]
    got = [(status["version"], status["output"]["edition"]) for status in (run.succeeded() for run in runs)]
    assert got == [("v3", 3), ("v1", 1), ("v2", 2), ("v3", 3)]
    assert "'v9'" in namespace.start("flow", version="v9").until(lambda status: status, "a status")["message"]


def test_a_run_outlives_the_edit_and_deletion_of_its_workflow_and_a_restart(namespace, operator, service):
    gate = service.endpoint(held=True)
    run = namespace.run(*chain(call("wait", gate), constant(edition=1)), name="flow", output=OUTPUT)
    gate.called()
    edit(namespace, "flow", 2)
    namespace.checked("flow")
    namespace.delete("Workflow", "flow")
    operator.kill()
    operator.start()
    gate.release()
    assert run.succeeded()["output"] == {"edition": 1}
