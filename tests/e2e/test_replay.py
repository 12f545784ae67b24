"""Replays, from the cluster and from the mirror."""

import json

import pytest

from tests.support.api import RefusedError
from tests.support.command_line import invoke
from tests.support.replays import WORKSPACE
from tests.support.steps import call, chain, constant, job, undone_by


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


def test_a_fixed_replay_owns_the_files_of_the_steps_that_it_keeps(module_namespace):
    def script(name, text):
        return job(text, name, env=[{"name": "WORK", "value": "/made"}])

    prepare = script("prepare", 'echo rows > "$WORK/rows"')
    source = module_namespace.run(*chain(prepare, script("fit", "exit 1")), workspace=WORKSPACE)
    source.failed()
    fixed = chain(prepare, {"name": "go", "signal": {}}, script("fit", 'cat "$WORK/rows" > "$STEPWELL_OUTPUT"'))
    module_namespace.patch("Workflow", source.name, {"spec": {"steps": list(fixed)}})
    wanted = {"run": source.name, "from": "Failure", "definition": "Current"}
    again = module_namespace.start(source.name, replay=wanted)
    again.step("go", phase="Waiting")
    assert "taken over the workspace" in module_namespace.start(source.name, replay=wanted).failed()["message"]
    source.delete()
    again.send("go")
    assert again.succeeded()["steps"]["fit"]["output"] == "rows"
    (claim,) = again.owned("PersistentVolumeClaim")
    assert [owner["name"] for owner in claim["metadata"]["ownerReferences"]] == [again.name]


def test_the_command_replays_from_a_step_with_another_input(module_namespace, service, cluster):
    first, second = service.endpoint(), service.endpoint()
    steps = chain(call("first", first), call("second", second))
    source = module_namespace.run(
        *steps, input={"id": {"type": "string", "default": "1"}}, output={"id": "{{ input.id }}"}
    )
    source.succeeded()
    flags = "--kubeconfig", cluster.kubeconfig, "-n", module_namespace.name
    done = invoke(*flags, "replay", source.name, "--step", "second", "-i", "id=007", "--current", "--wait")
    assert (done.code, json.loads(done.out), len(first.calls), len(set(keys(second)))) == (0, {"id": "007"}, 1, 2)
    with pytest.raises(RefusedError, match="go together"):
        module_namespace.start(source.name, replay={"run": source.name, "from": "Step"})
