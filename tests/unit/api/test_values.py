import pytest

from stepwell.api.values import BadValueError, as_message, check_value, format_path, parse_json, to_json, to_text


@pytest.mark.parametrize("value", [2**63 - 1, -(2**63), 1e18, 1e-300, "😀", None, True, {"": []}])
def test_what_can_be_stored(value):
    assert check_value(value, 100) > 0


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (2**63, "64 bits"),
        (-(2**63) - 1, "64 bits"),
        (1e19, "64 bits"),
        (float("nan"), "NaN"),
        (float("inf"), "infinite"),
        ("a\0", "NUL"),
        ("\ud800", "invalid Unicode"),
        ({"a\0": 1}, "keys must be text"),
        ({1: 1}, "keys must be text"),
        ((1,), "not JSON"),
    ],
)
def test_what_cannot_is_refused_with_its_path(value, cause):
    with pytest.raises(BadValueError, match=cause) as caught:
        check_value({"rows": [0, value]}, 100)
    assert caught.value.describe("output").startswith("output.rows[1] ")


def test_size_is_counted_in_bytes():
    assert check_value("é", 4) == 4
    with pytest.raises(BadValueError, match="limit of 3 bytes"):
        check_value("é", 3)


def test_a_value_that_contains_itself_is_too_deep():
    loop = []
    loop.append(loop)
    with pytest.raises(BadValueError, match="32 levels"):
        check_value(loop, 100)


@pytest.mark.parametrize("text", ["{", "[" * 100_000, "9" * 5000])
def test_bad_json_is_a_bad_value(text):
    with pytest.raises(BadValueError):
        parse_json(text)


def test_equal_values_give_the_same_json():
    assert to_json({"b": [1.0, 2.5, True], "a": "é"}) == '{"a":"é","b":[1,2.5,true]}'


def test_odd_keys_are_quoted_in_paths():
    assert format_path(("spec", "steps", 0, "a-b", "a.b")) == 'spec.steps[0].a-b["a.b"]'


def test_a_long_message_keeps_both_ends():
    assert as_message("start" + "x" * 100 + "the end\0", 20) == "startxxx … xthe end\ufffd"


def test_a_small_decimal_prints_without_an_exponent():
    assert [to_text(value) for value in (0.00001, 2.5, 1e18)] == ["0.00001", "2.5", "1000000000000000000"]
