"""The parts that `stepwell explain` builds its answer from, and the helpers that keep it short."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from stepwell.api.durations import format_duration, format_time
from stepwell.api.values import as_message
from stepwell.engine.rules.replay_history import Source

SHOWN_PER_KIND = 4
_NAMED = 5
_QUOTED_LENGTH = 400


class Command(NamedTuple):
    words: tuple[str, ...]
    """Without the namespace."""
    why: str


class Finding(NamedTuple):
    code: str
    text: str
    step: str | None = None
    commands: Sequence[Command] = ()


@dataclass(frozen=True)
class ExplainContext:
    """What an explanation needs from outside the run. All but the time may be unknown."""

    now: int
    gives_up_at: int | None = None
    """When the run will fail, if its Workflow is still missing."""
    holders: Mapping[str | None, Sequence[tuple[str, str]]] = field(default_factory=dict)
    """Who holds the permits of each step's key, or under None of the run's key. Each is a run, and its step or ""."""
    source: Source | None = None
    """The run, with its replays and what its children did."""
    has_unread_relatives: bool = False
    has_edited_workflow: bool = False

    def describe_time(self, time: int) -> str:
        distance = format_duration(abs(time - self.now))
        return f"{format_time(time, 'seconds')} ({f'in {distance}' if time >= self.now else f'{distance} ago'})"


def command(why: str, *words: str) -> Command:
    return Command(("stepwell", *words), why)


def quoted(text: str | None) -> str:
    return as_message(" ".join((text or "").split()), _QUOTED_LENGTH)


def listed(names: Sequence[str], show: Callable[[str], str] = quoted, *, last: str = ", ") -> str:
    shown = [show(name) for name in names[:_NAMED]]
    if len(names) > _NAMED:
        return f"{', '.join(shown)} and {len(names) - _NAMED:,} more"
    return f"{', '.join(shown[:-1])}{last}{shown[-1]}" if len(shown) > 1 else "".join(shown)


def first_few(names: Sequence[str], describe: Callable[[str], Finding]) -> Iterator[Finding]:
    """Describe the first few names, and count the rest."""
    shown = [describe(name) for name in names[:SHOWN_PER_KIND]]
    yield from shown
    if rest := names[SHOWN_PER_KIND:]:
        yield Finding(shown[-1].code, f"{len(rest):,} more like this: {listed(rest)}")


def held_by(holders: Sequence[tuple[str, str]]) -> tuple[str, list[Command]]:
    names = [f"step {step!r} of run {run!r}" if step else f"run {run!r}" for run, step in holders]
    runs = list(dict.fromkeys(run for run, _ in holders))[:SHOWN_PER_KIND]
    return listed(names), [command(f"see why {run} still holds the slot", "explain", run) for run in runs]
