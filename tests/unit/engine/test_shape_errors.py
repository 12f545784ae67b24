"""Mistakes in a spec's shape: they hide no others, cause no others, and other engines' words get ours."""

import pytest

from tests.support.engine import job, mistakes, problems, route, step

READS_A = {"v": "{{ steps.a.output }}"}


@pytest.mark.parametrize(
    ("fields", "spec", "ours"),
    [
        ({"needs": ["a"]}, {}, "after"),
        ({"depends_on": "a"}, {}, "after"),
        ({"if": "true"}, {}, "when"),
        ({"rollback": {"action": "work"}}, {}, "compensate"),
        ({"retry": {"limit": 3}}, {}, "maxAttempts"),
        ({"retries": 3}, {}, "retry.maxAttempts"),
        ({"withItems": [1]}, {}, "forEach"),
        ({"action": "http", "with": {"url": "http://a", "params": {}}}, {}, "query"),
        ({}, {"onExit": [step("z")]}, "finally"),
        ({}, {"schedule": "0 2 * * *"}, "triggers"),
    ],
)
def test_another_engines_word_is_answered_with_ours(fields, spec, ours):
    (problem,) = problems(step("a"), step("b") | fields, **spec)
    assert f"Stepwell's word is `{ours}`" in problem.message


def test_mistakes_of_shape_and_of_the_graph_come_together():
    steps = [step("a", timeout=5, after=["b"]), step("b", action="htp", after=["a"]), step("c", needs=["ghost"])]
    assert mistakes(*steps, output={"v": "{{ input.missing }}"}) == [
        "InvalidField steps[0].timeout",
        "InvalidField steps[2].needs",
        "UnknownStep steps[2].needs[0]",
        "Cycle steps[0]",
        "UnknownAction steps[1].action",
        "UnknownInput output.v",
    ]


@pytest.mark.parametrize(
    ("second", "spec", "path"),
    [
        (step("b", needs=["a"], with_=READS_A), {}, "steps[1].needs"),
        (step("b", afer=["a"], with_=READS_A), {}, "steps[1].afer"),
        (step("b", after="a", with_=READS_A), {}, "steps[1].after"),
        (step("b", after=[1], with_=READS_A), {}, "steps[1].after[0]"),
        (step("b", job={"script": "true"}, idempotencyKey="k"), {}, "steps[1].job.image"),
        (step("b", action="http", with_=[]), {}, "steps[1].with"),
        (step("b", events="odd!", next=[route("end", event="odd")]), {"start": ["a", "b"]}, "steps[1].events"),
        (step("my step"), {"start": ["a", "my step"]}, "steps[1].name"),
        ("b", {}, "steps[1]"),
        (job("b", args=["{{ input.v }}"]), {"input": {"v": "string"}}, "input.v"),
    ],
)
def test_a_mistake_of_shape_causes_no_others(second, spec, path):
    assert mistakes(step("a"), second, **spec) == [f"InvalidField {path}"]
