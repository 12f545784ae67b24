"""Dates, times and time zones as users and their services write them. The process for expressions imports this too."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

_ZONE_NAME = re.compile(r"(?!Local$|localtime$|posix|right/)[A-Za-z][\w+-]{0,13}(/[A-Za-z][\w+-]{0,13})*", re.ASCII)
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_HTTP_DATE = "%a, %d %b %Y %H:%M:%S GMT"


def parse_zone(name: str) -> ZoneInfo:
    try:
        if _ZONE_NAME.fullmatch(name):
            return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        pass
    raise ValueError(f"{name[:80]!r} is not a time zone; use an IANA name, such as Europe/Paris")


def format_seconds(span: timedelta) -> str:
    """As expressions give a duration: `5400s`, `0.25s`."""
    return f"{span.total_seconds():f}".rstrip("0").rstrip(".") + "s"


def read_time(text: str) -> datetime:
    """ISO 8601, or the date of an HTTP header. A time with no offset is in UTC, and a plain date is its midnight."""
    text = text.strip()
    try:
        if _DATE.match(text):
            time = datetime.fromisoformat(text.upper())
        else:
            time = datetime.strptime(text, _HTTP_DATE).replace(tzinfo=UTC)
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise ValueError(f"{text[:80]!r} is not a time; write it like 2030-01-02 or 2030-01-02T03:04:05Z") from None
