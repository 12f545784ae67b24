"""Cancel stops a Job, and only then does its run undo what it did."""

import pytest

from tests.support.steps import call, chain, constant, job, undone_by
from tests.support.waiting import until

LONG_NAME = "reserve-" + "x" * 55
UNDOING = f"compensate:{LONG_NAME}"
SLOW_TO_STOP = "trap 'sleep {}; exit 0' TERM; echo ready; sleep 600 & wait"


# In the last case, the Pod must outlast a restart.
@pytest.mark.parametrize(("killed", "seconds"), [("never", 1), ("before-cancel", 1), ("while-the-pod-stops", 6)])
def test_cancel_stops_the_job_then_compensates_then_runs_finally(namespace, operator, service, tables, killed, seconds):
    pods, report = namespace.watch("Pod"), service.endpoint()
    release = job('printf "released %s" "$HOLD" > "$STEPWELL_OUTPUT"')
    release["job"]["env"] = [{"name": "HOLD", "value": f"{{{{ steps.{LONG_NAME.replace('-', '_')}.output.id }}}}"}]
    steps = chain(
        undone_by(constant(LONG_NAME, id="h1"), release), undone_by(job(SLOW_TO_STOP.format(seconds)), constant())
    )
    run = namespace.run(*steps, **{"finally": [call("report", report)]})
    working = run.pod("Running")["metadata"]["name"]
    until(lambda: "ready" in namespace.kubectl("logs", working).stdout, "the script to set its trap")
    if killed == "before-cancel":
        operator.kill()
    run.change(cancel=True)
    if killed == "while-the-pod-stops":
        run.step(UNDOING, message="waiting for the steps that were stopped to end")
        operator.kill()
    operator.start()

    status = run.finished()
    assert status["phase"] == "Cancelled"
    assert {name: step["phase"] for name, step in status["steps"].items()} == {
        LONG_NAME: "Succeeded",
        "work": "Cancelled",
        UNDOING: "Succeeded",
        "report": "Succeeded",
    }
    assert status["steps"][UNDOING]["output"] == "released h1"
    pods.wait("DELETED", working)
    (undoer,) = run.owned("Pod")
    pods.wait("ADDED", undoer["metadata"]["name"])
    before = pods.before("ADDED", undoer["metadata"]["name"])
    assert before[-1]["status"]["phase"] in ("Succeeded", "Failed")
    tables.assert_whole(run)
    ended = [event["step"] for event in tables.events(run) if event["type"] in ("StepSucceeded", "StepCancelled")]
    assert (ended, len(report.calls)) == ([LONG_NAME, "work", UNDOING, "report"], 1)
