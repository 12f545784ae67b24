"""Definitions and data that a careless algorithm would take hours or gigabytes over."""

import pytest

from stepwell.engine.state.reports import Success
from tests.support.engine import Run, job, mistakes, nested, problems, route, step

NAMES = [f"s{n}" for n in range(1000)]


def test_a_chain_of_a_thousand_ends_in_one_decision():
    chain = [step(name, action="set", after=NAMES[n - 1 : n]) for n, name in enumerate(NAMES)]
    assert Run(*reversed(chain)).status["progress"] == "1000/1000"


def test_a_skip_spreads_down_a_thousand_steps():
    run = Run(
        step("s0", next=[route("s1", event="error")]),
        step("s1"),
        *(step(NAMES[n], after=[NAMES[n - 1]]) for n in range(2, 1000)),
    )
    run.ok("s0")
    assert (run["s999"], run.outcome) == ("Skipped NotSelected", "Succeeded")


def test_a_fan_out_of_a_thousand_joins_once():
    run = Run(*map(step, NAMES[1:]), step("join", after=NAMES[1:], next=[route("end")]), start=NAMES[1:], strict=True)
    assert run.decide(*(run.report(name, Success()) for name in NAMES[1:])).count("AttemptStarted join") == 1


def test_every_step_after_all_those_before_it():
    dense = [step(name, action="set", after=NAMES[:n]) for n, name in enumerate(NAMES[:300])]
    assert Run(*reversed(dense)).outcome == "Succeeded"


def test_a_long_cycle_is_told_briefly():
    (problem,) = problems(*(step(name, after=[NAMES[n - 1]]) for n, name in enumerate(NAMES)))
    assert "s0 → s1 → s2 → s3 → s4 → … → s997 → s998 → s999 → s0" in problem.message


def test_thousands_of_unknown_names_are_all_reported():
    steps = [step(f"{name}-of-the-import", after=[f"{name}-of-teh-import-{n}" for n in range(5)]) for name in NAMES]
    found = problems(*steps)
    assert len(found) == 5000
    assert "did you mean 's0-of-the-import'?" in found[0].message


@pytest.mark.parametrize("unit", ["{{", "{{ '", '{{ \\"', "{{ // ", "{{ { "])
def test_a_script_full_of_open_braces(unit):
    assert mistakes(job(script=(unit * 200 + "}}") * 60)) == []


@pytest.mark.parametrize("command", [["-/sh"] * 30_000, ["sh", "-" + "c" * 500_000 + "!"]])
def test_odd_command_lines(command):
    assert mistakes(job(command=command)) == []


@pytest.mark.parametrize(
    "when", ["(" * 2000 + "true" + ")" * 2000, "1+" * 2000 + "1", "run" + ".a" * 2000, "[{(" * 1300]
)
def test_deep_expressions(when):
    (problem,) = problems(step("a", when=when))
    assert "limit of 32 levels" in problem.message


def test_a_deep_value():
    assert "limit of 32 levels" in problems(step("a", with_=nested(800)))[0].message


def test_a_url_with_thousands_of_values():
    url = "https://shop.test/" + "{{ run.uid }}/" * 20_000
    assert Run(step("a", action="http", with_={"url": url})).running["a"].input["url"].count("uid-1") == 20_000


def test_defaults_that_multiply_each_other():
    schema = {}
    for _ in range(8):
        schema = {"default": [{}] * 50, "items": {"properties": {"x": schema}}}
    (problem,) = problems(step("a"), input={"x": schema})
    assert "limit of 128 KiB" in problem.message


def test_a_default_for_each_of_many_items():
    schema = {"items": {"properties": {"x": {"default": "x" * 500_000}}}}
    run = Run(step("a"), input={"x": schema}, given={"x": [{}] * 30_000})
    assert "limit of 128 KiB" in run.status["message"]


def test_one_output_repeated_many_times():
    run = Run(step("a"), step("b", after=["a"], with_={"v": ["{{ steps.a.output }}"] * 5000}))
    run.ok("a", "x" * 900_000)
    assert "limit of 1 MiB" in run.message("b")


@pytest.mark.parametrize(
    ("item", "said"), [({"allOf": [{"type": "string"}] * 999}, "output[0]"), ({"anyOf": [False] * 999}, "too large")]
)
def test_millions_of_mismatches(item, said):
    run = Run(step("a", outputSchema={"items": item}))
    run.ok("a", [1] * 20_000)
    assert run["a"] == "Failed InvalidOutput"
    assert said in run.message("a")
