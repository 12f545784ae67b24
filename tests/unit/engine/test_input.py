import json

import pytest

from tests.support.engine import Run, step

LINE = {"properties": {"price": {"type": "number"}, "count": {"type": "integer", "default": 1}}}


def begin(schema, given):
    return Run(step("a"), input={"x": schema}, given=given)


@pytest.mark.parametrize(
    ("schema", "given", "expected"),
    [
        ({"type": "string"}, {"x": ""}, ""),
        ({"default": 2}, {}, 2),
        ({"default": 2}, {"x": 0}, 0),
        ({"default": 2}, {"x": None}, 2),
        ({"default": True}, {"x": False}, False),
        ({"type": "string", "optional": True}, {}, None),
        ({"type": ["string", "null"]}, {"x": None}, None),
        ({"type": "number"}, {"x": 5}, 5.0),
        ({"type": "number", "default": 5}, {}, 5.0),
        ({"type": "integer"}, {"x": 5.0}, 5),
        ({"type": "integer"}, {"x": 2**63 - 1}, 2**63 - 1),
        ({"items": LINE}, {"x": [{"price": 3}]}, [{"count": 1, "price": 3.0}]),
        ({"prefixItems": [{"type": "integer"}], "items": {"type": "number"}}, {"x": [1, 2]}, [1, 2.0]),
        ({"default": "{{ today }}/{{ run.name }}"}, {}, "2030-01-02/order-1"),
        ({"default": "{{ today }}"}, {"x": "{{ now }}"}, "{{ now }}"),
    ],
)
def test_values_and_defaults_get_their_declared_type(schema, given, expected):
    # As JSON, since 5 == 5.0 in Python.
    assert json.dumps(begin(schema, given).state.started.input) == json.dumps({"x": expected})


@pytest.mark.parametrize(
    ("schema", "given", "cause"),
    [
        ({"type": "string"}, {}, "input.x is required"),
        ({"type": "string"}, {"x": None}, "input.x is required"),
        ({"type": "integer"}, {"x": "5"}, 'input.x: "5" is not of type "integer"'),
        ({"type": "integer"}, {"x": True}, "input.x: true is not of type"),
        ({"minimum": 0}, {"x": -1}, "minimum of 0"),
        ({"format": "date"}, {"x": "tomorrow"}, '"date"'),
        ({"items": LINE}, {"x": [{}, {"price": "free"}]}, "input.x[1].price"),
        ({"optional": True}, {"xx": 1}, "input.xx is not an input of this Workflow; did you mean 'x'?"),
        ({}, {"x": "a\0b"}, "input.x holds a NUL"),
        ({}, {"x": 2**63}, "beyond signed 64 bits"),
        ({"type": "integer", "default": "{{ today }}"}, {}, "is not of type"),
        ({"default": "{{ 1 / 0 }}"}, {}, "input.x.default"),
    ],
)
def test_bad_input_fails_the_run_before_any_step(schema, given, cause):
    run = begin(schema, given)
    assert run.began == ["RunFinished"]
    assert run.outcome == "Failed InvalidInput"
    assert cause in run.status["message"]


def test_every_bad_input_is_named():
    run = Run(step("a"), input={"x": {}, "y": {"type": "string"}}, given={"y": 1, "z": 1})
    assert all(f"input.{name}" in run.status["message"] for name in "xyz")
