import pytest

from stepwell.cli.output.insight_text import diff_text
from stepwell.engine.definition.workflow import compile_workflow
from stepwell.views.diff import diff
from tests.support.engine import CATALOG, job, route, step


def plan(*steps, **spec):
    compiled = compile_workflow({"steps": list(steps), **spec}, CATALOG)
    assert compiled.problems == []
    return compiled.plan


def lines(old, new):
    return diff_text(diff(old, new)).splitlines()


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ({}, {"timeout": "300s", "with": {}, "after": [], "continueOnError": False, "retry": {"maxAttempts": 1}}),
        ({}, {"retry": {"backoff": {"initial": "1000ms", "factor": 2.0, "max": "5m"}}}),
        ({"forEach": [1]}, {"forEach": [1.0], "parallelism": 100}),
        ({"signal": {}}, {"signal": {"name": "a"}}),
        ({"sleep": "1m"}, {"sleep": "60s"}),
        ({"next": [route("end")]}, {"next": [route("end", event="ok")]}),
        ({"action": "log", "with": {"message": 1}}, {"action": "log", "with": {"level": "info", "message": 1}}),
        (
            {"action": "http", "with": {"url": "http://a"}},
            {"action": "http", "with": {"url": "http://a", "method": "GET"}},
        ),
    ],
)
def test_defaults_that_are_written_out_change_nothing(short, long):
    assert lines(plan(step("a", **short)), plan(step("a", **long))) == []


def test_order_counts_only_where_it_has_a_meaning():
    a, b = step("a"), step("b")
    old = plan(a, b, step("c", after=["a", "b"]), input={"n": {}})
    new = plan(step("c", after=["b", "a"]), b, a, start=["b", "a"], input={"n": {"optional": False}}, strict=False)
    assert lines(old, new) == []
    old, new = (plan(step("c"), **{"finally": steps}) for steps in ([a, b], [b, a]))
    assert lines(old, new) == ['changed finally: ["a","b"] -> ["b","a"]']


def test_changes_are_told_by_step_and_field():
    old = plan(step("a", with_={"n": 1, "timeout": "60s"}, next=[route("b")]), step("b"), description="x")
    routes = [route("c"), route("end", event="error")]
    new = plan(step("a", with_={"n": True, "timeout": "1m"}, next=routes, retry={"maxAttempts": 3}), step("c"))
    assert lines(old, new) == [
        'added   steps.a.next[1]: {"event":"error","to":["end"]}',
        'added   steps.c: {"action":"work","name":"c"}',
        'removed description: "x"',
        'removed steps.b: {"action":"work","name":"b"}',
        "changed steps.a.with.n: 1 -> true",
        'changed steps.a.with.timeout: "60s" -> "1m"',
        "changed steps.a.retry.maxAttempts: 1 -> 3",
        'changed steps.a.next[0].to: ["b"] -> ["c"]',
    ]
    assert diff(old, new)["changed"][0] == {"path": "steps.a.with.n", "step": "a", "old": 1, "new": True}


def test_a_script_is_compared_line_by_line():
    old, new = (plan(job(script=f"one\ntwo\nthree\n{last}")) for last in ("four", "4\x1b"))
    assert lines(old, new) == [
        "changed steps.a.job.script:",
        "    @@ -3,2 +3,2 @@",
        "     three",
        "    -four",
        r"    +4\x1b",
    ]
