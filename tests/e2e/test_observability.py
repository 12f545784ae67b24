"""Metrics, health and logs. That every log line is JSON is checked after each test."""

from functools import partial

from tests.support.steps import action, call, constant, retry
from tests.support.waiting import until


def test_health(operator):
    operator.serve()
    assert [operator.get(path).status for path in ("/healthz", "/readyz", "/other")] == [200, 200, 404]


def test_metrics(namespace, operator, service):
    namespace.define("good", constant())
    namespace.start("good")
    namespace.start("good")
    namespace.run(call("fetch", service.endpoint(statuses=[503]), retry=retry(3)), name="bad")
    namespace.run({"name": "nap", "sleep": "1h"}, name="slow")
    metric = partial(operator.metric, namespace=namespace.name)
    until(lambda: metric("stepwell_runs_finished_total") == 3, "three endings to be counted")
    until(lambda: metric("stepwell_runs", workflow="slow", phase="Waiting") == 1, "the waiting run to be counted")
    assert metric("stepwell_runs") == 1
    assert metric("stepwell_runs_started_total") == 4
    assert metric("stepwell_runs_finished_total", workflow="good", phase="Succeeded") == 2
    assert metric("stepwell_runs_finished_total", workflow="good", phase="Failed") == 0
    assert metric("stepwell_runs_finished_total", workflow="bad", phase="Failed") == 1
    assert metric("stepwell_step_retries_total", workflow="bad") == 2
    assert metric("stepwell_step_failures_total", workflow="bad", reason="HttpError") == 1
    assert metric("stepwell_run_duration_seconds_count", workflow="good") == 2
    assert operator.metric("stepwell_api_requests_total", method="PUT", code="200") >= 4


def test_logs_name_the_run_and_the_step(namespace, operator):
    run = namespace.run(action("say", "log", {"message": "two\nlines", "level": "warning"}), name="talk")
    logged = partial(operator.logged, namespace=namespace.name, workflow="talk", run=run.name)
    until(lambda: logged(fact="RunFinished"), "the ending to be logged")
    lines = [(record["level"], record["message"]) for record in logged(step="say")]
    assert lines == [("info", "started"), ("warning", "two\nlines"), ("info", "succeeded")]
