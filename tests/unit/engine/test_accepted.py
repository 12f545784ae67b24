"""Sound definitions that an eager check might refuse."""

import pytest

from tests.support.engine import job, mistakes, route, step

INPUT = {"x": {}, "a-b": {}}
X = "{{ input.x }}"


@pytest.mark.parametrize(
    "steps",
    [
        [step("A_b-9"), step("input"), step("steps"), step("size")],
        [step("b", after=["a"]), step("a")],
        [step("a"), step("b", after=["a", "a"]), step("c", after=["b"], with_={"v": "{{ steps.a.output }}"})],
        [step("a-b", next=[route("c", when="steps.a_b.output == output")]), step("c", when="steps.a_b.event == 'ok'")],
        [step("a", next=[route("b", event="error")]), step("b", with_={"v": "{{ steps.a.error.message }}"})],
        [step("a", events=["paid"], next=[route("end", event="paid"), route("end", event="timeout")])],
        [step("a", sleep=X)],
        [step("a", action="http", with_={"url": X, "method": X, "expectStatus": [X], "headers": X})],
        [
            step(
                "a",
                action="http",
                with_={"url": f"https://shop.test/{X}", "secretHeaders": {"A": {"name": "api", "key": "k"}}},
            )
        ],
        [job(script="docker inspect -f '{{ .State.Pid }}' x; awk '{{print $1}}'; echo {{ name }} {{ 1 }} {{")],
        [job(command=["sh", "-c", 'echo "$1"', "sh"], args=[X])],
        [job(command=["grep", "-c"], args=[X])],
        [job(script='echo "$1"', args=[X], image=X, workingDir=X, resources={"limits": {"cpu": 1, "memory": X}})],
        [job(podTemplate={"metadata": {"annotations": {"t": '{{ with secret "db" }}{{ .Data.user }}{{ end }}'}}})],
    ],
)
def test_steps(steps):
    assert mistakes(*steps, input=INPUT) == []


@pytest.mark.parametrize(
    "expression",
    [
        "input",
        "input['a-b']",
        "input[input.x]",
        "input.x ? 'name' : null",
        "[1, 'a'].map(item, item)",
        "cel.bind(n, 2, n * 1.5)",
        "type(input.x) == string",
        "input.x.?a.orValue(1)",
        "schedule.windowStart",
    ],
)
def test_expressions(expression):
    assert mistakes(step("a", with_={"v": f"{{{{ {expression} }}}}"}), input=INPUT) == []


@pytest.mark.parametrize(
    "schema",
    [
        {"$schema": "http://json-schema.org/draft-07/schema#", "$comment": "c", "deprecated": True, "readOnly": True},
        {"x-description": "an extension", "x-enum": []},
        {"properties": {"$ref": {"type": "string"}, "minimun": True}},
        {"type": "string", "format": "date", "default": "{{ today }}"},
        {"type": "integer", "default": None},
    ],
)
def test_schemas(schema):
    assert mistakes(step("a"), input={"x": schema}) == []
