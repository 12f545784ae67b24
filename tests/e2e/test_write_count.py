import json

import pytest

from tests.support.api import typed
from tests.support.steps import call, chain


@pytest.mark.parametrize("count", [1, 30])
def test_a_chain_costs_a_write_per_step_and_one_more(namespace, service, tables, count):
    endpoint = service.endpoint()
    steps = chain(*(call(f"call-{number}", endpoint) for number in range(count)))
    # Retention waits for the mirror, so a watch that sees the deletion has seen every write there will ever be.
    namespace.define("chain", *steps, retention={"succeeded": "1s"})
    namespace.checked("chain")
    watch = namespace.watch("WorkflowRun")
    run = namespace.start("chain")
    assert watch.wait("DELETED", run.name)["status"]["phase"] == "Succeeded"
    assert len(watch.seen("MODIFIED")) == count + 1
    assert len(endpoint.calls) == count
    assert tables.row(run)["phase"] == "Succeeded"


def test_fields_are_tracked_only_for_a_run_that_is_applied_on_the_server(namespace, service):
    namespace.define("one", call("call", service.endpoint()))
    created = namespace.start("one")
    created.succeeded()
    assert "managedFields" not in created.resource["metadata"]
    for name in (created.name, "applied"):
        for note in ("first", "second"):
            manifest = typed("WorkflowRun", {"metadata": {"name": name}, "spec": {"workflow": "one", "note": note}})
            namespace.kubectl("apply", "--server-side", "-f", "-", stdin=json.dumps(manifest))
        managers = namespace.get("WorkflowRun", name)["metadata"]["managedFields"]
        assert "kubectl" in [each["manager"] for each in managers]
