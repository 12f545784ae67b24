"""Each limit, at its last allowed value and one past it."""

import json

import pytest

from stepwell.api.limits import KIB, MIB
from stepwell.engine.state.reports import Success
from tests.support.engine import Run, evaluated, evaluation_error, job, nested, problems, step


def of_size(size):
    """A map that takes `size` bytes as JSON."""
    return {"v": "x" * (size - len('{"v":""}'))}


def definition_of_size(size):
    spec = {"steps": [step("a")], "description": ""}
    return problems(step("a"), description="x" * (size - len(json.dumps(spec, separators=(",", ":")))))


def schema_of_size(keywords):
    return problems(step("a", outputSchema={"allOf": [{"type": "object"}] * (keywords - 1)}))


@pytest.mark.parametrize(
    ("check", "limit", "named"),
    [
        (lambda n: problems(*(step(f"s{each}") for each in range(n))), 1000, "limit of 1,000"),
        (lambda n: problems(step("s" * n)), 63, "63 characters"),
        (lambda n: problems(step("a", with_=nested(n))), 32, "limit of 32 levels"),
        (lambda n: problems(step("a", when="'" + "x" * (n - 8) + "' == ''")), 4096, "limit of 4,096"),
        (lambda n: problems(step("a", with_={"v": "{{'" + "x" * (n - 2) + "'}}"})), 4096, "4,096 characters"),
        (lambda n: problems(job(script="x" * n)), 128 * KIB, "limit of 128 KiB"),
        (definition_of_size, MIB, "limit of 1 MiB"),
        (schema_of_size, 5000, "limit of 5,000 keywords"),
    ],
)
def test_limits_of_a_definition(check, limit, named):
    assert check(limit) == []
    (problem,) = check(limit + 1)
    assert named in problem.message


def with_input(given):
    return Run(step("a", action="set"), input={name: {} for name in given}, given=given)


def with_output(result, **spec):
    run = Run(step("a"), **spec)
    run.ok("a", result)
    return run


def passing_on(text, taker):
    run = Run(step("a"), taker | {"after": ["a"], "with": {"v": "{{ steps.a.output }}"}})
    run.ok("a", text)
    run.ok("b")
    return run


@pytest.mark.parametrize(
    ("play", "limit", "named"),
    [
        (lambda n: with_input(of_size(n)), 128 * KIB, "input is over the limit of 128 KiB"),
        (lambda n: with_input(nested(n)), 32, "limit of 32 levels"),
        (lambda n: with_output(of_size(n)), MIB, "(InvalidOutput): output is over the limit of 1 MiB"),
        (lambda n: with_output(nested(n)), 32, "limit of 32 levels"),
        (lambda n: with_output(of_size(n)["v"], output={"v": "{{ steps.a.output }}"}), 128 * KIB, "limit of 128 KiB"),
        (lambda n: passing_on(of_size(n)["v"], job("b")), 96 * KIB, "with is over the limit of 96 KiB"),
        (lambda n: passing_on(of_size(n)["v"], step("b")), MIB, "with is over the limit of 1 MiB"),
    ],
)
def test_limits_of_a_run(play, limit, named):
    assert play(limit).outcome == "Succeeded"
    status = play(limit + 1).status
    assert status["phase"] == "Failed"
    assert named in status["message"]


def test_a_containers_fields():
    assert Run(job(args=["x" * 126 * KIB]))["a"] == "Running"
    assert "job is over the limit of 127 KiB" in Run(job(args=["x" * 127 * KIB])).message("a")


def test_items_of_a_comprehension():
    template = "{{ size(input.x.map(n, n)) }}"
    assert evaluated(template, x=[0] * 9999) == 9999
    assert "limit of 9,999 items" in evaluation_error(template, x=[0] * 10_000)


def test_the_state_of_a_run():
    run = Run(*(step(f"s{n}") for n in range(33)))
    room = 32 * MIB - run.state.size
    sizes = [MIB] * 31 + [room - 31 * MIB]
    run.decide(
        *(run.report(f"s{n}", Success(of_size(size))) for n, size in enumerate(sizes)), run.report("s32", Success(1))
    )
    assert (run["s31"], run["s32"]) == ("Succeeded", "Failed StateTooLarge")
    assert "limit of 32 MiB" in run.message("s32")
