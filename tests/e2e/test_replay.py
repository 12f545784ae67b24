"""Replays, from the cluster and from the mirror."""

from tests.support.steps import call, chain, constant, undone_by


def keys(endpoint):
    return [each.headers["Idempotency-Key"] for each in endpoint.calls]


def test_a_replay_keeps_what_was_not_undone_and_the_sources_definition(module_namespace, service, tables):
    charge, hold, void = (service.endpoint() for _ in range(3))
    ship = service.endpoint(statuses=[400, 200])
    steps = call("charge", charge, irreversible=True), undone_by(call("hold", hold), call("", void)), call("ship", ship)
    source = module_namespace.run(*chain(*steps))
    fingerprint = source.failed()["fingerprint"]
    module_namespace.patch("Workflow", source.name, {"spec": {"steps": [constant()]}})
    assert source.replay("Start").failed()["reason"] == "UnsafeReplay"
    again = source.replay("Failure")
    status = again.succeeded()
    assert (status["replayOf"], status["fingerprint"]) == (source.name, fingerprint)
    assert [len(endpoint.calls) for endpoint in (charge, hold, void, ship)] == [1, 2, 1, 2]
    assert [len(set(keys(endpoint))) for endpoint in (hold, ship)] == [2, 1]
    tables.assert_whole(again)


def test_a_failed_compensation_is_retried_alone(module_namespace, service):
    work, release, void = service.endpoint(), service.endpoint(), service.endpoint(statuses=[400, 200])
    undoable = (undone_by(call(name, work), call("", undo)) for name, undo in (("reserve", release), ("hold", void)))
    source = module_namespace.run(*chain(*undoable, call("ship", service.endpoint(statuses=[400]))))
    assert source.failed()["reason"] == "CompensationFailed"
    source.replay("Compensation").succeeded()
    assert [len(endpoint.calls) for endpoint in (work, release, void)] == [2, 1, 2]


def test_the_mirror_serves_a_source_that_has_left_with_its_workflow(namespace, new_namespace, service, tables):
    costly, flaky = service.endpoint("dear"), service.endpoint(statuses=[400, 200])
    output = {"both": "{{ steps.costly.output.json }} {{ input.order }}"}
    namespace.define("order", *chain(call("costly", costly), call("flaky", flaky)), input={"order": {}}, output=output)
    source = namespace.start("order", "source", input={"order": "o-1"})
    source.failed()
    tables.assert_whole(source)
    source.delete()
    namespace.delete("Workflow", "order")
    for blob in namespace.list("WorkflowBlob"):
        namespace.delete("WorkflowBlob", blob["metadata"]["name"])

    replay = {"run": "source", "from": "Failure"}
    assert "not in the cluster or the mirror" in new_namespace().start("order", replay=replay).failed()["message"]
    status = namespace.start("order", replay=replay).succeeded()
    assert status["output"] == {"both": "dear o-1"}
    assert (len(costly.calls), len(flaky.calls), len(set(keys(flaky)))) == (1, 2, 1)
    assert namespace.get("WorkflowBlob", f"definition-{status['fingerprint']}")
