"""Schedules against a model that tries every day, by the rules of Kubernetes' CronJob."""

from datetime import UTC, datetime, timedelta
from itertools import islice
from zoneinfo import ZoneInfo

from stepwell.engine.plan.cron import Schedule
from tests.fuzz.cases import fuzz, mutate

RANGES = [(0, 59), (0, 23), (1, 31), (1, 12), (0, 6)]
NAMES = {
    3: dict(enumerate(["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"], 1)),
    4: dict(enumerate(["sun", "mon", "tue", "wed", "thu", "fri", "sat"])),
}
START = datetime(2030, 1, 1, tzinfo=UTC)
NOW = int(START.timestamp()) * 1000
ZONES = ["UTC", "Europe/Paris", "America/Santiago", "Australia/Lord_Howe"]


def term(rng, index):
    """Its text, its values, and whether it counts as a star."""
    low, high = RANGES[index]
    first, last = sorted(rng.randint(low, high) for _ in range(2))
    step = rng.choice([1, 2, 3, 7, 40, 100])
    a, b = (rng.choice([str(n), f"{n:02}", str(NAMES.get(index, {}).get(n, n)).title()]) for n in (first, last))
    return rng.choice(
        [
            (rng.choice("*?"), range(low, high + 1), True),
            (f"*/{step}", range(low, high + 1, step), step == 1),
            (a, [first], False),
            (f"{a}/{step}", range(first, high + 1, step), False),
            (f"{a}-{b}", range(first, last + 1), False),
            (f"{a}-{b}/{step}", range(first, last + 1, step), False),
        ]
    )


def schedule(rng):
    fields = [[term(rng, index) for _ in range(rng.choice([1, 1, 2]))] for index in range(5)]
    return " ".join(",".join(text for text, _, _ in field) for field in fields), fields


def slots(fields):
    minutes, hours, days, months, weekdays = (sorted({n for _, each, _ in field for n in each}) for field in fields)
    combine = all if any(is_star for _, _, is_star in fields[2] + fields[4]) else any
    for day in (START + timedelta(n) for n in range(366 * 21)):
        if day.month in months and combine([day.day in days, day.isoweekday() % 7 in weekdays]):
            yield from (int(day.replace(hour=h, minute=m).timestamp()) * 1000 for h in hours for m in minutes)


@fuzz(200)
def test_slots_are_those_of_the_model(rng):
    text, fields = schedule(rng)
    expected = list(islice(slots(fields), 5))
    try:
        parsed = Schedule(text, ZoneInfo("UTC"))
    except ValueError:
        assert not expected, text
        return
    assert list(islice(parsed.after(NOW - 1), 5)) == expected, text
    assert list(islice(parsed.back_from(expected[-1]), 5)) == expected[::-1], text


@fuzz(600)
def test_a_damaged_schedule_is_refused_with_a_remedy_or_gives_slots_in_order(rng):
    text = mutate(rng, schedule(rng)[0], [*"0179*/-,? L#", "/0", "sun", "dec", "9999", "@daily"])
    try:
        parsed = Schedule(text, ZoneInfo(rng.choice(ZONES)))
    except ValueError as error:
        assert "; " in str(error), text
        return
    first, second = islice(parsed.after(NOW), 2)
    assert NOW < first < second
    assert next(parsed.back_from(second - 1)) == first
