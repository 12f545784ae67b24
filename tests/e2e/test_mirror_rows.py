"""What the mirror holds of a run."""

import pytest

from tests.support.steps import action, call, chain, constant, job, retry


@pytest.fixture(scope="module")
def run(module_namespace, service, tables):
    flaky = service.endpoint({"id": 7}, statuses=[503, 200])
    steps = chain(
        constant(who="{{ input.who }}", nothing="{{ null }}"),
        call("fetch", flaky, retry=retry(2)),
        job('echo 42 > "$STEPWELL_OUTPUT"'),
        action("stop", "fail", {"message": "no"}, continueOnError=True),
        constant("never") | {"when": "false"},
    )
    spec = {"input": {"who": {"type": "string"}, "size": {"type": "integer", "default": 3}}, "version": "v1"}
    module_namespace.define("order", *steps, output={"id": "{{ steps.fetch.output.json.id }}"}, **spec)
    run = module_namespace.start("order", labels={"team": "books"}, input={"who": "Ada"})
    run.succeeded()
    tables.row(run)
    return run


def test_runs(run, tables):
    row = tables.row(run)
    expected = {"namespace": run.namespace.name, "name": run.name, "workflow": "order", "version": "v1"}
    expected |= {"phase": "Succeeded", "input": {"who": "Ada", "size": 3}, "output": {"id": 7}, "deleted_at": None}
    assert {column: row[column] for column in expected} == expected
    assert row["labels"] == run.resource["metadata"]["labels"]
    assert row["created_at"] <= row["started_at"] < row["finished_at"]


def test_steps(run, tables):
    rows = {row["name"]: row for row in tables.select("SELECT * FROM stepwell.steps WHERE run_uid = $1", run.uid)}
    shown = run.status["steps"]
    assert rows.keys() == shown.keys()
    for name, row in rows.items():
        for column in ("phase", "reason", "message", "event", "attempts", "output"):
            assert row[column] == shown[name].get(column), (name, column)
    assert rows["work"]["output"] == "42"
    assert rows["work"]["started_at"] < rows["work"]["finished_at"]


def test_events_fold_to_the_runs_state(run, tables):
    tables.assert_whole(run)


def test_attempts(run, tables):
    statement = "SELECT * FROM stepwell.attempts WHERE run_uid = $1 AND step = 'fetch' ORDER BY attempt"
    first, second = tables.select(statement, run.uid)
    assert (first["attempt"], first["error"]["status"], second["attempt"], second["error"]) == (1, 503, 2, None)
    assert first["input"]["method"] == "POST"
    assert first["started_at"] <= first["finished_at"] < second["started_at"] <= second["finished_at"]


def test_definitions(run, tables):
    (row,) = tables.select("SELECT spec FROM stepwell.definitions WHERE fingerprint = $1", run.status["fingerprint"])
    assert row["spec"] == run.namespace.get("Workflow", "order")["spec"]


@pytest.mark.parametrize("given", [{"who": 1}, {"who": "a\0b"}], ids=["wrong-type", "nul"])
def test_a_run_that_never_started(run, operator, tables, given):
    with operator.without_checks(run.namespace):
        refused = run.namespace.start("order", input=given)
    tables.assert_whole(refused)
    row = tables.row(refused)
    assert (row["phase"], row["reason"], row["started_at"]) == ("Failed", "InvalidInput", None)
