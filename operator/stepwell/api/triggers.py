"""Cron triggers: as a Workflow declares them, as its status reports them, and as a run names its slot."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from stepwell.api import limits
from stepwell.api.base import Model
from stepwell.api.durations import parse_time

_NAME_PATTERN = r"^[A-Za-z0-9]([A-Za-z0-9_-]*[A-Za-z0-9])?$"
_TIME_PATTERN = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}Z$"


def _time(text: str) -> str:
    parse_time(text)
    return text


Time = Annotated[str, Field(pattern=_TIME_PATTERN, json_schema_extra={"format": "date-time"}), AfterValidator(_time)]


class Trigger(Model):
    name: str = Field(pattern=_NAME_PATTERN, max_length=limits.NAME_LENGTH)
    """Letters, digits, `-` and `_`. It is part of each run's name, so renaming it makes a new trigger."""
    schedule: str
    """Five cron fields, or a word such as `@daily`, as in a CronJob."""
    time_zone: str = "Etc/UTC"
    """The IANA zone that the schedule is read in. Default `Etc/UTC`."""
    input: dict[str, Any] = Field(default_factory=dict)
    """The input of each run. Templates may read `schedule`, `today` and `now`."""
    suspend: bool = False
    """Start no runs. The slots that pass meanwhile are never caught up."""
    catch_up: Literal["Latest", "All", "None"] = "Latest"
    """Which missed slots to run after downtime: the `Latest` (default), `All` (the last 100), or `None`."""


class TriggerStatus(Model):
    name: str
    """The trigger."""
    schedule: str
    """The schedule that `nextSlot` was worked out from."""
    time_zone: str
    """The zone that `nextSlot` was worked out in."""
    cron_job: str
    """The CronJob that ticks for it."""
    next_slot: str | None = None
    """The first slot that has not been dealt with. Absent while suspended."""
    last_slot: str | None = None
    """The latest slot that was run or skipped."""
    last_run: str | None = None
    """The latest run that it started."""
    last_success: str | None = None
    """When one of its runs last succeeded."""
    skipped_slots: int = 0
    """How many missed slots `catchUp` has left out."""


class Slot(Model):
    trigger: str = Field(pattern=_NAME_PATTERN, max_length=limits.NAME_LENGTH)
    """The trigger whose slot this is."""
    time: Time
    """The slot, in UTC."""
    window_start: Time
    """The slot before it."""
    window_end: Time
    """The same as `time`."""
