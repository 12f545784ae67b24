"""Child runs on a real API server."""

from tests.support.namespace import Run
from tests.support.steps import wait_for


def test_children_outlast_a_crash_and_are_cancelled_and_deleted_with_their_parent(operator, namespace):
    namespace.define("kid", wait_for("go"), output={"got": "{{ steps.go.output }}"})
    parent = namespace.run({"name": "call", "forEach": [0, 1], "workflow": {"name": "kid"}})

    def child(item):
        status = parent.until(lambda status: "run" in status.get("steps", {}).get(item, {}), f"{item} had a child")
        return Run(namespace, namespace.get("WorkflowRun", status["steps"][item]["run"]))

    first, second = child("call[0]"), child("call[1]")
    operator.kill()
    operator.serve()
    first.send("go", payload=7)
    parent.until(lambda status: status["steps"]["call"]["items"]["succeeded"] == 1, "one item succeeded")
    assert parent.state.step("call[0]").output == {"got": 7}
    parent.change(cancel=True)
    assert (second.finished()["phase"], second.status["parent"]) == ("Cancelled", parent.name)
    assert len(namespace.list("WorkflowRun", f"stepwell.dev/parent={parent.name}")) == 2
    parent.delete()
    namespace.wait_until_gone("WorkflowRun", first.name)
