import pytest

from tests.e2e.steps import call, chain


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
