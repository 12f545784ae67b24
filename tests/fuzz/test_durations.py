from datetime import timedelta
from decimal import Decimal

import jsonschema_rs

from stepwell.api.durations import PATTERN, format_duration, format_time, parse_duration, parse_time
from tests.fuzz.cases import fuzz, mutate

UNITS = {"d": "days", "h": "hours", "m": "minutes", "s": "seconds", "ms": "milliseconds"}
LONGEST = parse_duration("36500d")
SCHEMA = jsonschema_rs.validator_for({"pattern": PATTERN})


def duration(rng):
    terms = [
        (Decimal(rng.randrange(5000)).scaleb(-rng.randrange(4)), rng.choice(list(UNITS)))
        for _ in range(rng.randint(1, 5))
    ]
    length = sum((timedelta(**{UNITS[unit]: float(amount)}) for amount, unit in terms), timedelta())
    return "".join(f"{amount}{unit}" for amount, unit in terms), length / timedelta(milliseconds=1)


@fuzz(300)
def test_a_duration_is_as_long_as_a_timedelta_says(rng):
    text, milliseconds = duration(rng)
    assert abs(parse_duration(text) - milliseconds) <= 0.5


@fuzz(1000)
def test_a_damaged_duration_is_refused_as_the_crd_refuses_it(rng):
    text = mutate(rng, duration(rng)[0], [*UNITS, "9" * 14, ".", "e9", "_", "+"])
    try:
        length = parse_duration(text)
    except ValueError as error:
        assert ("over the limit" if SCHEMA.is_valid(text) else "is not a duration") in str(error)
    else:
        assert SCHEMA.is_valid(text)
        assert 0 <= length <= LONGEST


@fuzz(500)
def test_what_is_shown_reads_back(rng):
    length = rng.randrange(min(10 ** rng.randint(1, 13), LONGEST))
    shown = format_duration(length)
    assert length * 0.9 <= parse_duration(shown) <= length
    assert format_duration(parse_duration(shown)) == shown
    assert parse_time(format_time(length)) == length
