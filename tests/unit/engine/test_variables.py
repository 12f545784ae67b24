"""Steps' times and items, what `finally` knows, defaults that read inputs, and sleeping until a time."""

import pytest

from tests.support.engine import Run, mistakes, problems, step


def test_a_steps_times_give_its_duration():
    took = "{{ timestamp(steps.a.finishedAt) - timestamp(steps.a.startedAt) }}"
    run = Run(step("a"), step("b", when="false"), output={"took": took, "skipped": "{{ steps.b.startedAt }}"})
    run.skip("1500ms")
    run.ok("a")
    assert run.status["output"] == {"took": "1.5s", "skipped": None}


def test_items_tell_how_each_ended():
    told = {"phases": "{{ steps.a.items.map(each, each.phase) }}", "why": "{{ steps.a.items[1].error.reason }}"}
    run = Run(step("a", forEach=[1, 2, 3], parallelism=1), **{"finally": [step("tell", with_=told)]})
    run.ok("a[0]")
    run.fail("a[1]")
    assert run.running["tell"].input == {"phases": ["Succeeded", "Failed", "Skipped"], "why": "Broken"}


def test_finally_reads_the_duration_and_every_failure():
    told = {"took": "{{ run.duration }}", "failures": "{{ run.failures }}", "count": "{{ size(dyn(run).failures) }}"}
    tell = step("tell", with_=told, retry={"maxAttempts": 2})
    run = Run(step("a", continueOnError=True), step("b", forEach=[1]), **{"finally": [tell]})
    run.fail("a", "Slow", "too slow")
    run.skip("90s")
    run.fail("b[0]")
    run.fail("tell")
    run.wake()
    failures = [
        {"step": "a", "reason": "Slow", "message": "too slow"},
        {"step": "b", "reason": "Broken", "message": "item 0 failed: it broke"},
    ]
    assert run.running["tell"].input == {"took": "90s", "failures": failures, "count": 2}


def test_only_cleanup_knows_the_duration():
    assert mistakes(step("a", with_={"v": "{{ run.duration }}"})) == ["InvalidExpression steps[0].with.v"]


CHAINED = {
    "path": {"type": "string", "default": "/{{ input.bucket }}/{{ input.region }}"},
    "bucket": {"type": "string", "default": "data-{{ input.region }}"},
    "region": {"type": "string"},
}


@pytest.mark.parametrize(("given", "path"), [({}, "/data-eu/eu"), ({"bucket": "old"}, "/old/eu")])
def test_a_default_reads_other_inputs_in_any_order(given, path):
    run = Run(step("a"), input=CHAINED, given={"region": "eu", **given})
    assert run.state.started.input["path"] == path


@pytest.mark.parametrize(("given", "path"), [({}, "/data-us/us"), ({"bucket": "old"}, "/old/us")])
def test_a_replay_that_changes_an_input_changes_the_defaults_that_read_it(given, path):
    run = Run(step("a", action="set"), input=CHAINED, given={"region": "eu", **given})
    replay = run.replay("Start").replay("Start", given={"region": "us"})
    assert replay.state.started.input["path"] == path


def test_only_the_input_at_fault_is_blamed():
    assert Run(step("a"), input=CHAINED).status["message"] == "input.region is required; give it a value"


@pytest.mark.parametrize(
    ("default", "cause"),
    [("input.b", "in a circle"), ("input.a", "a reads a"), ("size(input)", "fixed name"), ("input.c", "not in spec")],
)
def test_a_default_that_cannot_be_worked_out_is_refused(default, cause):
    (problem,) = problems(
        step("s"), input={"a": {"default": f"{{{{ {default} }}}}"}, "b": {"default": "{{ input.a }}"}}
    )
    assert cause in problem.message


@pytest.mark.parametrize(
    ("until", "delay"),
    [
        ("{{ timestamp(now) + duration('1h') }}", 3_000_000),
        ("2030-01-02T05:14:06+02:00", 1000),
        ("2030-01-03", 74_755_000),
        ("2020-01-01T00:00:00Z", 0),
    ],
)
def test_a_sleep_ends_at_its_time_however_long_earlier_steps_took(until, delay):
    run = Run(step("a", timeout="1h"), step("b", after=["a"], sleep=until))
    run.skip("10m")
    run.ok("a")
    assert run.delay == delay
    run.wake()
    assert run.outcome == "Succeeded"


def test_a_sleep_that_is_neither_is_refused():
    (problem,) = problems(step("a", sleep="2030-02-30"))
    assert "is not a duration or a time" in problem.message
