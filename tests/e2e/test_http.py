"""The `http` action with real Secrets and the guard as the operator sets it up."""

import json

from tests.support.steps import action, call, retry

TOKEN = "correct-horse-battery"


def authorized(name, endpoint, secret="api", **fields):
    given = {"url": endpoint.url, "secretHeaders": {"Authorization": {"name": secret, "key": "header"}}}
    return action(name, "http", given, **fields)


def test_a_secret_header_is_sent_and_kept_nowhere(namespace, service, operator, tables):
    namespace.create("Secret", "api", stringData={"header": f"Bearer {TOKEN}"})
    echo, refusal = (
        service.endpoint(lambda call: {"got": call.headers["Authorization"]}, statuses=[code]) for code in (200, 403)
    )
    run = namespace.run(authorized("echo", echo), authorized("refused", refusal, after=["echo"]))
    steps = run.failed()["steps"]
    assert echo.called().headers["Authorization"] == f"Bearer {TOKEN}"
    assert steps["echo"]["output"]["json"] == {"got": "[redacted]"}
    assert "[redacted]" in steps["refused"]["message"]
    tables.assert_whole(run)
    kept = [steps, run.state.model_dump(), tables.row(run), tables.events(run), run.event("StepFailed"), operator.log]
    assert TOKEN not in json.dumps(kept, default=str)


def test_a_missing_secret_is_named(namespace, service):
    endpoint = service.endpoint()
    step = namespace.run(authorized("fetch", endpoint, "absent")).step("fetch", phase="Failed")
    assert (step["reason"], endpoint.calls) == ("SecretUnavailable", [])
    assert "'absent'" in step["message"]


def test_the_api_server_is_refused_though_loopback_is_allowed(local_cluster, namespace):
    run = namespace.run(action("fetch", "http", {"url": f"{local_cluster.server}/version"}, retry=retry(3)))
    step = run.step("fetch", phase="Failed")
    assert (step["reason"], step["attempts"]) == ("HttpError", 1)
    assert "add 'api-server'" in step["message"]


def test_loopback_is_refused_unless_allowed(operator, new_namespace, service):
    operator.serve(operator={"allowAddresses": []})
    endpoint = service.endpoint()
    step = new_namespace().run(call("fetch", endpoint)).step("fetch", phase="Failed")
    assert (step["reason"], endpoint.calls) == ("HttpError", [])
    assert "add 'loopback'" in step["message"]
