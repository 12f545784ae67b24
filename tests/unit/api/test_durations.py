import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stepwell.api.durations import format_duration, format_time, parse_duration, parse_time


@pytest.mark.parametrize(
    ("text", "milliseconds"),
    [("0s", 0), ("500ms", 500), ("90s", 90_000), ("1h30m", 5_400_000), ("1.5m", 90_000), ("36500d", 3_153_600_000_000)],
)
def test_parsing(text, milliseconds):
    assert parse_duration(text) == milliseconds


@pytest.mark.parametrize(
    "text", ["", "5", "s", "-1s", "1 s", "1s\n", "1w", "1S", "1e3s", ".5s", "٣s", "9" * 5000 + "s"]
)
def test_what_is_not_a_duration_gets_examples(text):
    with pytest.raises(ValueError, match="500ms, 90s"):
        parse_duration(text)


def test_the_longest_duration():
    with pytest.raises(ValueError, match="limit of 36500d"):
        parse_duration("36500d1ms")


@pytest.mark.parametrize(
    ("milliseconds", "text"),
    [(-5, "0ms"), (999, "999ms"), (1550, "1.5s"), (59_999, "59.9s"), (125_000, "2m5s"), (108_060_000, "1d6h")],
)
def test_formatting(milliseconds, text):
    assert format_duration(milliseconds) == text


def test_times_are_written_in_utc():
    assert format_time(parse_time("2030-01-02T03:04:05.678+01:00")) == "2030-01-02T02:04:05.678Z"


@settings(max_examples=200, derandomize=True, database=None, deadline=None)
@given(st.text(max_size=8) | st.lists(st.sampled_from(["1", "99999", ".5", "ms", "s", "h", "d"])).map("".join))
def test_any_text_is_refused_by_name_or_can_be_written_back(text):
    try:
        milliseconds = parse_duration(text)
    except ValueError as error:
        assert "duration" in str(error)
    else:
        assert 0.9 * milliseconds <= parse_duration(format_duration(milliseconds)) <= milliseconds
