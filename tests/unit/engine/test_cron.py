from itertools import islice, takewhile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stepwell.api.durations import format_time, parse_time
from stepwell.api.times import parse_zone
from stepwell.engine.plan.cron import Schedule


def slots(text, first, last, zone="Etc/UTC"):
    after = Schedule(text, parse_zone(zone)).after(parse_time(f"{first}Z"))
    return [format_time(slot, "minutes")[5:-1] for slot in takewhile(parse_time(f"{last}Z").__gt__, after)]


@pytest.mark.parametrize(
    ("text", "zone", "day", "wanted"),
    [
        ("30 2 * * *", "America/New_York", "2030-03-10", ["07:30"]),
        ("30 1 * * *", "America/New_York", "2030-11-03", ["05:30"]),
        ("30 2 * * *", "Europe/Berlin", "2030-03-31", ["01:30"]),
        ("30 2 * * *", "Europe/Berlin", "2030-10-27", ["00:30"]),
        ("0 0 * * *", "America/Santiago", "2030-09-08", ["04:00"]),
        ("*/30 2 * * *", "America/New_York", "2030-03-10", ["07:00", "07:30"]),
        ("*/30 1 * * *", "America/New_York", "2030-11-03", ["05:00", "05:30"]),
        ("30 2,3 * * *", "America/New_York", "2030-03-10", ["07:30"]),
    ],
)
def test_a_fixed_hour_has_its_slots_once_on_daylight_saving_days(text, zone, day, wanted):
    assert [slot[6:] for slot in slots(text, f"{day}T00:00", f"{day}T20:00", zone)] == wanted


@pytest.mark.parametrize("day", ["2030-03-10", "2030-11-03"])
def test_an_hourly_schedule_follows_real_time(day):
    found = slots("15 * * * *", f"{day}T03:00", f"{day}T10:00", "America/New_York")
    assert [slot[6:] for slot in found] == [f"{hour:02}:15" for hour in range(3, 10)]


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("0 0 ? * MON", [7]),
        ("0 0 2 * mon", [2, 7]),
        ("0 0 */4 * 1", [5, 7, 9]),
        ("0 0 */1 * 1", [7]),
        ("0 0 3 * */6", [3, 5, 6]),
        ("0 0 * * 5/2", [4]),
        ("@weekly", [6]),
    ],
)
def test_days_are_read_as_kubernetes_reads_them(text, days):
    assert [int(slot[3:5]) for slot in slots(text, "2030-01-01T00:00", "2030-01-10T00:00")] == days


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("* * * *", "five fields"),
        ("0 0 0 * * *", "five fields"),
        ("@every 5m", "five fields"),
        ("CRON_TZ=UTC 0 0 * * *", "timeZone"),
        ("0 0 * * 7", "0 or SUN"),
        ("0 0 L * *", "not a cron value"),
        ("0 0 * * 1#2", "not a cron value"),
        ("60 * * * *", "0 to 59"),
        ("*/0 * * * *", "bad minute"),
        ("*,99 * * * *", "bad minute"),
        ("0 0 30 2 *", "one that occurs"),
    ],
)
def test_bad_schedules(text, remedy):
    with pytest.raises(ValueError, match=remedy):
        Schedule(text, parse_zone("Etc/UTC"))


@pytest.mark.parametrize("name", ["", "Local", "Mars/Olympus", "../etc/passwd", "Europe", "+02:00", "posixrules"])
def test_bad_zones(name):
    with pytest.raises(ValueError, match="IANA"):
        parse_zone(name)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.sampled_from(["*/20 * * * *", "0,30 0-3 * * *", "45 1,2 * * *", "10 */2 * * *"]),
    st.sampled_from([("America/New_York", "03-10"), ("America/New_York", "11-03"), ("Australia/Lord_Howe", "10-05")]),
    st.integers(0, 24 * 60),
)
def test_slots_are_the_same_in_order_from_any_moment_and_in_both_directions(text, place, minutes):
    schedule = Schedule(text, parse_zone(place[0]))
    forwards = list(islice(schedule.after(parse_time(f"2030-{place[1]}T00:00Z") + minutes * 60_000), 12))
    assert forwards == sorted(set(forwards))
    assert list(islice(schedule.back_from(forwards[-1]), 12)) == forwards[::-1]
    assert [next(schedule.after(slot)) for slot in forwards[:-1]] == forwards[1:]
