"""Puts the figures and the checks' results into a few lines."""

from collections import Counter
from collections.abc import Iterator

from tests.chaos.checks import KEYED, hits, most_at_once, second_pods
from tests.chaos.faults import CONTROL, DATABASE, KINDS
from tests.chaos.snapshot import Snapshot
from tests.chaos.workflows import LIMIT

_SHOWN = 5


def figures(snapshot: Snapshot) -> Iterator[str]:
    runs, cases = snapshot.runs.values(), len(snapshot.cases)
    phases = Counter(run.status.get("phase", "Pending") for run in runs)
    ended = ", ".join(f"{count:,} {phase}" for phase, count in phases.most_common())
    yield f"{cases:,} runs and {len(runs) - cases:,} children: {ended}"
    steps = sum(map(len, snapshot.calls_by_run.values()))
    reentered = sum(len(run.facts("AttemptReentered")) for run in runs)
    yield f"{len(snapshot.calls):,} calls by {steps:,} steps; {reentered:,} attempts were entered again"
    yield f"{sum(call.was_held_up for call in snapshot.calls)} calls were held up in a frozen leader"
    yield f"{len(list(second_pods(snapshot)))} calls came from a second Pod that the Job controller made"
    events = sum(len(run.events) for run in runs)
    yield f"{len(snapshot.signals):,} signals, approvals and updates; {events:,} mirrored events"
    yield f"Most holders of a key, of {LIMIT} allowed: " + ", ".join(
        f"{most_at_once(snapshot, w)} in {w}" for w in KEYED
    )
    for kind in KINDS:
        counts = [hits(snapshot, injection) for injection in snapshot.injections if injection.kind == kind]
        if kind in CONTROL or kind in DATABASE:
            affected = (
                "actions in flight" if kind in CONTROL else "facts meanwhile"
            ) + f": {', '.join(map(str, counts))}"
        else:
            affected = f"attempts ended: {sum(counts)}"
        yield f"{kind} {len(counts)} times; {affected}"


def results(violations: dict[str, list[str]]) -> Iterator[str]:
    for claim, lines in violations.items():
        yield f"{'FAILED' if lines else 'ok':<7}{claim}"
        yield from (f"         {line}" for line in lines[:_SHOWN])
        if len(lines) > _SHOWN:
            yield f"         and {len(lines) - _SHOWN} more"
