from stepwell.engine.plan.schemas import Schema


def test_a_check_that_would_hold_the_operator_is_refused_by_name():
    schema = Schema({"items": {"allOf": [{"minimum": 0}] * 2000}})
    assert schema.mismatches([1] * 100, ("output",)) == []
    assert "over the limit of 25,000,000" in schema.mismatches([1] * 60_000, ("output",))[0]


def test_many_properties_do_not_multiply_the_cost():
    schema = Schema({"items": {"properties": {f"key{n}": {"type": "integer"} for n in range(2000)}}})
    assert schema.mismatches([{"key1": 1}] * 60_000, ("output",)) == []
