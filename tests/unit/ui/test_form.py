"""What the start form makes of a schema, and of what is typed into it."""

import pytest

from stepwell.client import ClientError
from stepwell.ui.form import FieldError, beside_fields, fields_of, read_input


@pytest.mark.parametrize(
    ("schema", "control", "text", "value"),
    [
        ({"type": "string"}, "string", " 007", " 007"),
        ({"type": ["string", "null"]}, "string", "null", "null"),
        ({"type": "integer"}, "integer", "9007199254740993", 9007199254740993),
        ({"type": "number"}, "number", "1.5", 1.5),
        ({"type": "boolean"}, "choice", "false", False),
        ({"type": "string", "enum": ["", "1"]}, "choice", '""', ""),
        ({"type": ["string", "integer"]}, "json", '"1"', "1"),
        ({}, "json", "[null]", [None]),
    ],
)
def test_the_schema_decides_the_control_and_how_its_text_is_read(schema, control, text, value):
    assert fields_of({"a": schema})[0]["control"] == control
    assert read_input({"a": schema}, {"a": text}) == {"a": value}
    assert read_input({"a": schema}, {"a": ""}) == ({"a": ""} if control == "string" else {})


def test_all_that_cannot_be_read_is_reported_at_once():
    texts = {"a": "1,000", "b": str(2**63), "c": "NaN", "d": "1"}
    with pytest.raises(FieldError) as raised:
        read_input({name: {"type": "integer"} for name in texts}, texts)
    assert list(raised.value.fields) == ["input.a", "input.b", "input.c"]
    assert "a whole number" in raised.value.fields["input.a"]


def test_a_refusal_that_has_no_field_is_still_shown():
    error = ClientError('refused:\n  spec.input["a.b"]: InvalidInput: too low\n  spec.input: InvalidInput: too large')
    placed = beside_fields(error, {"a.b": {}})
    assert placed.fields == {"input.a.b": "too low"}
    assert "too large" in str(placed)
