"""Where `secret()` may stand, and which rights it needs."""

import pytest

from stepwell.actions.builtin import SIGNATURES
from stepwell.api.values import format_path
from stepwell.engine.definition.rights import required_rights
from stepwell.engine.definition.workflow import compile_workflow
from tests.support.engine import Run

CALL = "{{ secret('api', 'token') }}"
URL = "https://api.example.com"
DSN = {"name": "db", "key": "dsn"}


def compiled(action, given, **fields):
    step = {"name": "a", "action": action, "with": given, **fields}
    return compile_workflow({"input": {"v": {}}, "steps": [step]}, SIGNATURES)


@pytest.mark.parametrize(
    ("action", "given", "place"),
    [
        ("http", {"url": CALL + "/{{ input.v }}"}, "url"),
        ("http", {"url": URL, "json": {"a": ['{{secret("api","token")}}']}}, "json.a[0]"),
        ("mcp", {"url": URL, "tool": "find", "arguments": {"key": CALL}}, "arguments.key"),
        ("sql", {"dsnSecret": DSN, "statements": [{"sql": "SELECT $1", "params": [CALL]}]}, "statements[0].params[0]"),
    ],
)
def test_the_author_must_be_allowed_to_read_it(action, given, place):
    result = compiled(action, given)
    needed = {right.name: format_path(path) for right, path in required_rights(result.plan).items()}
    assert (result.problems, needed["api"]) == ([], f"spec.steps[0].with.{place}")


def test_a_compensation_needs_the_right_too():
    assert compiled("set", {}, compensate={"action": "http", "with": {"url": CALL}}).plan.secrets == {"api"}


@pytest.mark.parametrize(
    ("action", "given"),
    [
        ("set", {"a": CALL}),
        ("log", {"message": CALL}),
        ("http", {"url": URL, "method": CALL}),
        ("http", {"url": URL, "body": "{{ secret('api', input.v) }}"}),
        ("http", {"url": URL, "body": "{{ 'Bearer ' + secret('api', 'token') }}"}),
        ("http", {"url": URL, "body": CALL + "{{ secret('api', 'token').size() }}"}),
    ],
)
def test_any_other_use_is_refused(action, given):
    (problem,) = compiled(action, given).problems
    assert problem.message.startswith("secret() works only in")


@pytest.mark.parametrize(
    "given",
    [
        {"url": "{{ input.v }}", "body": CALL},
        {"url": "https://{{ input.v }}/" + CALL},
        {"url": CALL + "{{ input.v }}"},
        {"url": "https://" + CALL + ".{{ input.v }}/"},
        {"url": "https://me:" + CALL + "@{{ input.v }}/"},
    ],
)
def test_data_cannot_choose_the_host(given):
    (problem,) = compiled("http", given).problems
    assert (problem.code, format_path(problem.path)) == ("TemplateNotAllowed", "spec.steps[0].with.url")


def test_the_stored_input_keeps_the_call_and_escapes_other_braces():
    """Runs in flight hold this text, so later releases must go on reading it."""
    given = {"url": URL, "body": '{{ input.v }} {{secret("api","token")}}'}
    run = Run({"name": "a", "action": "http", "with": given}, catalog=SIGNATURES, input={"v": {}}, given={"v": "{{x"})
    assert run.running["a"].input["body"] == "{{ '{{' }}x {{ secret('api', 'token') }}"
