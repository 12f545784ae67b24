"""Cron schedules, read as Kubernetes reads them, and the slots that they give in a time zone."""

import heapq
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError

from stepwell.api.durations import to_datetime

_WORDS = {
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
    "@monthly": "0 0 1 * *",
    "@weekly": "0 0 * * 0",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@hourly": "0 * * * *",
}
_VALUE = r"(?:[0-9]{1,4}|[A-Za-z]{3})"
_TERM = re.compile(rf"(?:[*?]|(?P<first>{_VALUE})(?:-(?P<last>{_VALUE}))?)(?:/(?P<step>[0-9]{{1,4}}))?")
_RANGES = ((0, 59), (0, 23), (1, 31), (1, 12), (0, 6))
_WEEKDAY = 4
_LONGEST_SHIFT = timedelta(hours=3)
_ANY_DAY = datetime.fromisoformat("2000-01-01")


class Schedule:
    """A time at a fixed hour has one slot on every day: the first of two when clocks go back, and moved on by the
    jump when clocks skip it. A schedule for every hour follows real time instead."""

    def __init__(self, text: str, zone: ZoneInfo) -> None:
        fields = _WORDS.get(text, text).split()
        if len(fields) != len(_RANGES):
            remedy = (
                "put the zone in `timeZone`" if "TZ=" in text else "write five fields, as in `30 2 * * 1-5`, or @daily"
            )
            raise ValueError(f"{text[:80]!r} is not a schedule; {remedy}")
        self.fields = [_normalise(field, index) for index, field in enumerate(fields)]
        """`*` for a field that restricts nothing, and each step written as FIRST-LAST/STEP."""
        self._expression = " ".join(self.fields)
        self._zone = zone
        try:
            walker = CronSim(self._expression, _ANY_DAY)
        except CronSimError as error:
            raise ValueError(f"{text[:80]!r} has a {str(error).lower()}; give one that occurs") from None
        self._is_hourly = len(walker.hours) == 24

    def after(self, time: int) -> Iterator[int]:
        return (slot for slot in self._walk(time, 1) if slot > time)

    def back_from(self, time: int) -> Iterator[int]:
        """Latest first, `time` included."""
        return (slot for slot in self._walk(time, -1) if slot <= time)

    def _walk(self, time: int, direction: int) -> Iterator[int]:
        """Near a clock change, local times come out of order, so a heap holds each until no earlier one can follow."""
        start = to_datetime(time).astimezone(self._zone).replace(tzinfo=None) - direction * _LONGEST_SHIFT
        shift = _LONGEST_SHIFT // timedelta(milliseconds=1)
        held: list[int] = []
        for local in CronSim(self._expression, start, reverse=direction < 0):
            first, second = (int(local.replace(tzinfo=self._zone, fold=fold).timestamp()) * 1000 for fold in (0, 1))
            while held and held[0] < direction * first - shift:
                yield direction * heapq.heappop(held)
            is_skipped = first > second
            slots = {first} if not self._is_hourly else set() if is_skipped else {first, second}
            for slot in slots:
                if direction * slot not in held:
                    heapq.heappush(held, direction * slot)
        yield from (direction * slot for slot in sorted(held))


def _normalise(field: str, index: int) -> str:
    """cronsim follows Debian, where 7 is Sunday too, and `*/2` in a day field does not count as a restriction."""
    low, high = _RANGES[index]
    terms = []
    for term in field.split(","):
        match = _TERM.fullmatch(term)
        if match is None:
            raise ValueError(f"{term[:40]!r} is not a cron value; use numbers, names, `*`, `-`, `,` and `/`")
        first, last, step = match["first"], match["last"], match["step"]
        if index == _WEEKDAY and "7" in ((first or "").lstrip("0"), (last or "").lstrip("0")):
            raise ValueError("a CronJob does not take 7 for Sunday; write 0 or SUN")
        if first is None and int(step or 1) == 1:
            terms.append("*")
        else:
            terms.append(f"{first or low}-{last or high}/{step}" if step else term)
    for term in terms:
        try:
            CronSim(" ".join(term if position == index else "*" for position in range(len(_RANGES))), _ANY_DAY)
        except CronSimError as error:
            raise ValueError(f"{field[:40]!r} is a {str(error).lower()}; it runs from {low} to {high}") from None
    return "*" if "*" in terms else ",".join(terms)
